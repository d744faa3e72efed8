// Dividing benches into cuts, and finding which cuts of other pushbacks each one needs. It is sequential work, for the
// CPU alone. Cutter and the exported functions are declared in gpuopt/pushbacks/cuts.py.
// A square is known by its first cell. `within` steps from there to each of its cells.

constexpr int AIR = -1, NONE = -1;

struct Peeler : Cutter {
  const int* group;
  int* cut;

  // Whether the square holds only this group's blocks, and air.
  bool is_of(int square, int own) const {
    if (square < 0 || !is_square[square]) return false;
    for (int i = 0; i < area; ++i) {
      const int block = block_at[square + within[i]];
      if (block != AIR && group[block] != own) return false;
    }
    return true;
  }

  bool is_open(int square) const { return square >= 0 && state[square] == OPEN; }
  bool is_in_open_square(int block) const {
    for (int i = 0; i < area; ++i) {
      if (is_open(cell[block] - within[i])) return true;
    }
    return false;
  }

  void take(int block, int number) {
    cut[block] = number;
    for (int i = 0; i < area; ++i) {
      if (is_open(cell[block] - within[i])) state[cell[block] - within[i]] = BITTEN;
    }
  }

  // Of the open squares around the block, the one that reaches least far ahead; NONE if there is none.
  int nearest_square(int block, const int* rank) const {
    int best = NONE, least = 0;
    for (int i = 0; i < area; ++i) {
      const int square = cell[block] - within[i];
      if (!is_open(square)) continue;
      int farthest = 0;
      for (int j = 0; j < area; ++j) {
        const int other = block_at[square + within[j]];
        if (other != AIR && rank[other] > farthest) farthest = rank[other];
      }
      if (best == NONE || farthest < least) best = square, least = farthest;
    }
    return best;
  }

  // Takes the square, and the scraps that it leaves in no open square. What remains is then as wide as it was.
  void take_square(int square, int number) {
    for (int i = 0; i < area; ++i) {
      if (const int block = block_at[square + within[i]]; block != AIR) take(block, number);
    }
    for (int i = 0; i < overlap_count; ++i) {
      const int other = square + overlaps[i];
      if (other < 0 || state[other] != BITTEN) continue;
      for (int j = 0; j < area; ++j) {
        const int block = block_at[other + within[j]];
        if (block != AIR && cut[block] == NONE && !is_in_open_square(block)) cut[block] = number;
      }
    }
    for (int i = 0; i < overlap_count; ++i) {
      if (square + overlaps[i] >= 0 && state[square + overlaps[i]] == BITTEN) state[square + overlaps[i]] = SPENT;
    }
  }

  // The first cut by which some square around the block is whole; the block's own, if it was never wide.
  int first_wide(int block) const {
    int first = NONE;
    for (int i = 0; i < area; ++i) {
      const int square = cell[block] - within[i];
      if (square < 0 || state[square] == MIXED) continue;
      int last = 0;
      for (int j = 0; j < area; ++j) {
        const int other = block_at[square + within[j]];
        if (other != AIR && cut[other] > last) last = cut[other];
      }
      if (first == NONE || last < first) first = last;
    }
    return first == NONE ? cut[block] : first;
  }

  enum : unsigned char { MIXED, OPEN, BITTEN, SPENT };  // what `state` says of a square
};

// `order` lists the blocks group by group, and `rank` is each one's place in it.
EXPORT void peel(Cutter* cutter, const int* order, int count, const int* rank, const int* group, int* cut,
                 int* wide_at) {
  Peeler peeler = {*cutter, group, cut};
  for (int square = 0; square < peeler.cells; ++square) peeler.state[square] = Peeler::MIXED;
  for (int index = 0; index < count; ++index) {
    const int block = order[index];
    cut[block] = NONE;
    for (int i = 0; i < peeler.area; ++i) {
      const int square = peeler.cell[block] - peeler.within[i];
      if (!peeler.is_open(square) && peeler.is_of(square, group[block])) peeler.state[square] = Peeler::OPEN;
    }
  }
  int number = NONE, narrow = 0;
  for (int index = 0; index < count; ++index) {
    const int block = order[index];
    if (cut[block] != NONE) continue;
    if (const int square = peeler.nearest_square(block, rank); square != NONE) {
      peeler.take_square(square, ++number);
      narrow = 0;
    } else {  // blocks that were never wide join the last cut, a square's value at a time
      if (index == 0 || group[order[index - 1]] != group[block] || narrow == peeler.area) ++number, narrow = 0;
      cut[block] = number;
      ++narrow;
    }
  }
  for (int index = 0; index < count; ++index) wide_at[order[index]] = peeler.first_wide(order[index]);
}

// `position` is that after each block's cut, and `pushback` is negative outside the design.
EXPORT void slope_needs(Cutter* cutter, const int* position, const int* pushback, int pushbacks, int* needs) {
  for (int block = 0; block < cutter->blocks; ++block) {
    if (pushback[block] < 0) continue;
    int* const row = needs + (long long)position[block] * pushbacks;
    const auto note = [&](int cell) {
      const int other = cutter->block_at[cell];
      if (other == AIR || pushback[other] == pushback[block]) return;
      if (position[other] > row[pushback[other]]) row[pushback[other]] = position[other];
    };
    for (int step = 0; step < cutter->steps; ++step) note(cutter->cell[block] + cutter->pattern[step]);
    for (int arc = cutter->arc_start[block]; arc < cutter->arc_start[block + 1]; ++arc) note(cutter->arc_head[arc]);
  }
}
