// Moving the walls between pushbacks, by annealing on marginal values. It is sequential work, for the CPU alone.
// Walls and the exported functions are declared in gpuopt/pushbacks/walls.py.
// A block's label is its pushback's place from 0, and `outside` for none. A square is known by its first cell, and
// `within` steps from there to each of its cells.

constexpr int AIR = -1, UP = 0, DOWN = 1, NEIGHBOURS = 6, FIRST_SIDE = 2, BATCH = 16;

// The cells that a block needs (UP), or that need it (DOWN), are its own plus each of the pattern's steps, and these.
struct Arcs {
  const int* heads;
  int count;
};
static Arcs arcs_of(const Walls& walls, int block, int way) {
  const int* const start = walls.arc_start + way * (walls.blocks + 1) + block;
  return {walls.arc_head + way * walls.arcs + start[0], start[1] - start[0]};
}

// Lattice rows lie from the bottom up, and no block needs one of its own row, so a pass over the rows is enough. As an
// unsigned number, air is later than any label.
template <class Label, int WAY>
static void fit_rows(const Walls& walls) {
  const auto tighter = [](Label a, Label b) { return (WAY == UP ? a > b : a < b) ? a : b; };
  for (int done = 0; done < walls.blocks;) {
    int first = WAY == UP ? walls.blocks - 1 - done : done, last = first;
    while (WAY == UP && first > 0 && walls.cell[first - 1] + 1 == walls.cell[first]) --first;
    while (WAY == DOWN && last + 1 < walls.blocks && walls.cell[last] + 1 == walls.cell[last + 1]) ++last;
    const int count = last - first + 1;
    Label* __restrict const row = (Label*)walls.label + walls.cell[first];
    for (int step = 0; step < walls.steps; ++step) {
      const Label* __restrict const others = row + (WAY == UP ? 1 : -1) * walls.pattern[step];
      for (int i = 0; i < count; ++i) row[i] = tighter(row[i], others[i]);
    }
    for (int i = 0; walls.arcs && i < count; ++i) {
      const Arcs arcs = arcs_of(walls, first + i, WAY);
      for (int arc = 0; arc < arcs.count; ++arc) row[i] = tighter(row[i], walls.label[arcs.heads[arc]]);
    }
    done += count;
  }
}

EXPORT void fit_slopes(Walls* walls, bool is_delayed) {
  is_delayed ? fit_rows<short, UP>(*walls) : fit_rows<unsigned short, DOWN>(*walls);
}

struct Annealer : Walls {
  const Stake* stakes;     // by block and label
  const double* richness;  // by block
  Drift* drift;            // by period
  int outside;
  unsigned long long random_state;
  int narrow, size;

  // SplitMix64
  unsigned long long next() {
    unsigned long long z = random_state += 0x9e3779b97f4a7c15ull;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9ull;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebull;
    return z ^ (z >> 31);
  }
  int below(int count) { return int((next() >> 32) * (unsigned long long)count >> 32); }
  double uniform() { return (double(next() >> 11) + 0.5) * 0x1p-53; }

  const Stake& stake(int block, int of) const { return stakes[(long long)block * (outside + 1) + of]; }
  bool is_inside(int square) const { return square >= 0 && is_square[square]; }
  bool is_narrow(int cell) const { return cover[cell] == 0 && label[cell] != AIR && label[cell] != outside; }
  static bool is_uniform(const Tally& tally) {
    return (long long)tally.count * tally.squares == (long long)tally.sum * tally.sum;
  }

  void count_squares() {
    for (int each = 0; each < cells; ++each) cover[each] = 0;
    for (int square = 0; square < cells; ++square) {
      if (!is_square[square]) continue;
      Tally tally = {};
      for (int i = 0; i < area; ++i) {
        const int own = label[square + within[i]];
        if (own != AIR) tally = {tally.count + 1, tally.sum + own, tally.squares + own * own};
      }
      tallies[square] = tally;
      for (int i = 0; tally.count && is_uniform(tally) && i < area; ++i) ++cover[square + within[i]];
    }
    narrow = 0;
    for (int block = 0; block < blocks; ++block) narrow += is_narrow(cell[block]);
  }

  // Changes a label, and keeps the count of narrow blocks.
  void relabel(int changed, int to) {
    const int from = label[changed];
    narrow -= is_narrow(changed);
    label[changed] = to;
    narrow += is_narrow(changed);
    for (int i = 0; i < area; ++i) {
      const int square = changed - within[i];
      if (!is_inside(square)) continue;
      Tally& tally = tallies[square];
      const int was_uniform = is_uniform(tally);
      tally.sum += to - from;
      tally.squares += to * to - from * from;
      const int change = is_uniform(tally) - was_uniform;
      for (int j = 0; change && j < area; ++j) {
        const int other = square + within[j];
        narrow -= is_narrow(other);
        cover[other] += change;
        narrow += is_narrow(other);
      }
    }
  }

  bool has_wide_floor(int tested) const {
    for (int i = 0; i < area; ++i) {
      const int square = tested - within[i];
      int fitting = 0;
      while (is_inside(square) && fitting < area && label[square + within[fitting]] <= label[tested]) ++fitting;
      if (fitting == area) return true;
    }
    return false;
  }

  bool keeps_wide_floors() const {
    for (int index = 0; index < size; ++index) {
      for (int i = 0; i < overlap_count; ++i) {
        const int other = cell[changes[index].block] + overlaps[i];
        if (other >= 0 && other < cells && is_narrow(other) && !has_wide_floor(other)) return false;
      }
    }
    return true;
  }

  // Lists a block for the move, and marks it with its new label. False if it may not have that, or the move is full.
  bool paint(int painted, int to, int largest) {
    const int block = block_at[painted];
    if (size == largest || !stake(block, to).is_allowed) return false;
    changes[size++] = {block, label[painted]};
    label[painted] = to;
    return true;
  }

  // Lists a block, a row or a square around the seed, and all that the slopes then bring along.
  bool propose(int seed, int to, bool for_width) {
    enum { ROW, COLUMN, SQUARE };  // any other shape is the seed alone
    const int shape = area == 1 ? SQUARE : below(for_width ? 5 : 32), place = below(area),
              square = seed - within[place];
    if (shape <= SQUARE && !is_inside(square)) return false;
    int largest = 2 * (shape > SQUARE ? 1 : shape == SQUARE ? area : columns);
    // Each doubling is a third as likely, so that small moves get their share of the time.
    for (auto coins = next(); coins % 3 == 0 && 2 * largest <= most_changes; coins /= 3) largest *= 2;
    for (int i = shape > SQUARE ? place : 0; i < (shape > SQUARE ? place + 1 : area); ++i) {
      if (shape == ROW ? i / columns != place / columns : shape == COLUMN && i % columns != place % columns) continue;
      const int own = label[square + within[i]];
      if (own != AIR && own != to && !paint(square + within[i], to, largest)) return false;
    }
    for (int index = 0; index < size; ++index) {
      const bool is_sooner = changes[index].label > to;
      const unsigned lowest = is_sooner ? to + 1 : 0, range = is_sooner ? outside - to : to;
      // Few cells are in the way, so one branch serves a batch.
      const auto repair = [&](int origin, int sign, const int* steps, int count) {
        for (int first = 0; first < count; first += BATCH) {
          unsigned found = 0;
          for (int i = (first + BATCH < count ? BATCH : count - first) - 1; i >= 0; --i) {
            found = 2 * found + (label[origin + sign * steps[first + i]] - lowest < range);
          }
          for (; found; found &= found - 1) {
            const int other = origin + sign * steps[first + __builtin_ctz(found)];
            if (label[other] != to && !paint(other, to, largest)) return false;
          }
        }
        return true;
      };
      const int block = changes[index].block;
      const Arcs more = arcs_of(*this, block, is_sooner ? UP : DOWN);
      if (!repair(cell[block], is_sooner ? 1 : -1, pattern, steps) || !repair(0, 1, more.heads, more.count))
        return false;
    }
    return size > 0;
  }

  // Adds a block to a label's period, or takes it out. Returns the gain, which falls off as the period drifts.
  double shift(int block, int of, int sign) {
    const Stake& own = stake(block, of);
    Drift& period = drift[own.period];
    const double rich = richness[block];
    const double growth = 2 * sign * (period.blocks + period.richness * rich) + 1 + rich * rich;
    period.blocks += sign;
    period.richness += sign * rich;
    return sign * own.block_value - 0.5 * period.stiffness * growth;
  }

  double shift_all(int to, int sign) {
    double gain = 0;
    for (int index = 0; index < size; ++index) {
      gain += shift(changes[index].block, changes[index].label, -sign) + shift(changes[index].block, to, sign);
    }
    return gain;
  }

  // One move. Unless it is `for_width`, it must pay before any gain in width is counted, which saves counting for most.
  void attempt(int seed, int to, bool for_width, const CoolingPoint& cooling_point) {
    size = 0;
    const bool is_possible = propose(seed, to, for_width);
    int faces = 0;  // that the move adds to the walls, counted as its marks are taken back
    for (int index = 0; index < size; ++index) {
      const int painted = cell[changes[index].block], from = label[painted] = changes[index].label;
      for (int side = FIRST_SIDE; is_possible && side < NEIGHBOURS; ++side) {
        faces += (label[painted + adjacent[side]] == from) - (label[painted + adjacent[side]] == to);
      }
    }
    if (!is_possible) return;
    const int first = changes[0].label < to ? changes[0].label : to;
    const double heat = drift[stake(changes[0].block, first).period].heat;
    const double surplus = shift_all(to, 1) - heat * (cooling_point.face_cost * faces +
                                                      cooling_point.temperature * __builtin_log(uniform()));
    if (for_width || surplus >= 0) {
      const int was_narrow = narrow;
      for (int index = 0; index < size; ++index) relabel(cell[changes[index].block], to);
      if (surplus >= heat * cooling_point.narrow_cost * (narrow - was_narrow) && keeps_wide_floors()) return;
      for (int index = 0; index < size; ++index) relabel(cell[changes[index].block], changes[index].label);
    }
    shift_all(to, -1);
  }

  // Each block on a wall is the seed of a move to a neighbour's label; a narrow one, of a second.
  void batch(const CoolingPoint& cooling_point) {
    for (int block = 0; block < blocks; ++block) {
      const int seed = cell[block];
      int others[NEIGHBOURS], count = 0;
      for (int side = 0; side < NEIGHBOURS; ++side) {
        const int other = others[count] = label[seed + adjacent[side]];
        count += other != AIR && other != label[seed];
      }
      if (count) attempt(seed, others[below(count)], false, cooling_point);
      if (is_narrow(seed)) {
        const int choice = below(count + 1);
        attempt(seed, choice < count ? others[choice] : label[seed], true, cooling_point);
      }
    }
  }
};

// Returns the number of narrow blocks.
EXPORT int anneal_walls(Walls* walls, const Stake* stakes, int labels, const double* richness, Drift* drift,
                        const CoolingPoint* cooling_points, int batches, int seed) {
  Annealer annealer = {*walls, stakes, richness, drift, labels - 1, (unsigned long long)seed};
  annealer.count_squares();
  for (int batch = 0; batch < batches; ++batch) annealer.batch(cooling_points[batch]);
  return annealer.narrow;
}
