// The path of one ramp, by a beam search from the top down. It follows ramp_ground.cpp, and its structs are declared in
// gpuopt/pushbacks/ramps/ground.py. Every step has one length, so the rules on points, gradient and bends hold as it is
// built. A path pays for the rock that it cuts and fills, and earns a prize for each piece of a bench that it passes.

constexpr int TURNS = 7, FINE_HEADINGS = 16, COARSE_HEADINGS = 8, TABLE_BITS = 14, RADIX = 256, SHORT_JUMP = 4,
              LONG_JUMP = 16;
constexpr double TURN_SHARES[TURNS] = {0, -0.1, 0.1, -0.35, 0.35, -1, 1};  // of the sharpest
enum { BLOCKED = -1, UNKNOWN };

// How often each key has been met in this round. Keys that share a place share a count, which only thins the beam.
struct Counts {
  int round[1 << TABLE_BITS], count[1 << TABLE_BITS];
  int& of(int now, int column, int row, int heading) {
    const unsigned place = ((column * 4099u + row) * 67u + heading) * 2654435761u >> (32 - TABLE_BITS);
    if (round[place] != now) round[place] = now, count[place] = 0;
    return count[place];
  }
};

struct Beam : Site, Course {
  const float *loss, *weight;
  float* field;
  const int *held_top, *needed_floor;
  int *confinement, *lists;
  const short* piece;
  const float* prize;
  Node *nodes, *children;
  int* order;
  int most_listed, listed, size, round, best;
  Counts fine, coarse;

  int level_of(double z) const { return floor_of(z / dz()); }
  int place_of(const Node& node) const { return floor_of(node.y / dy()) * columns + floor_of(node.x / dx()); }

  // What a unit of road costs at one sample of a level: the loss of the blocks in its two cones, each weighted so that
  // a road which passes it pays for it once.
  float sample(int level, int row, int column) {
    float& known = field[((long long)level * rows * samples + row) * columns * samples + column];
    const int across = 2 * reach_columns + 1, along = 2 * reach_rows + 1, padded_columns = columns + 2 * reach_columns;
    const float* weights = weight + (row % samples * samples + column % samples) * along * across * 2 * REACH;
    float sums[2 * REACH] = {};
    for (int j = 0; j < along; ++j) {
      const long long first = (long long)(row / samples + j) * padded_columns + column / samples;
      for (int i = 0; i < across; ++i, weights += 2 * REACH) {
        const float* const own = loss + (first + i) * (levels + 2 * REACH) + level;
        for (int k = 0; k < REACH; ++k) sums[k] -= lesser(own[k], 0.0f) * weights[k];
        for (int k = REACH; k < 2 * REACH; ++k) sums[k] += greater(own[k + 1], 0.0f) * weights[k];
      }
    }
    known = 0;
    for (const float sum : sums) known += sum;
    return known;
  }

  // Between the eight samples around a point.
  float cost_at(const Node& node) {
    struct Between {
      int low, high;
      float share;
      Between(float at, int count) {
        at = lesser(greater(at - 0.5f, 0.0f), count - 1.0f);
        low = int(at), high = lesser(low + 1, count - 1), share = at - low;
      }
      float of(float first, float second) const { return first + share * (second - first); }
    };
    const Between up(node.z / dz(), levels), north(node.y / dy() * samples, rows * samples),
        east(node.x / dx() * samples, columns * samples);
    const auto in_row = [&](int level, int row) {
      const float* const known = field + ((long long)level * rows * samples + row) * columns * samples;
      const auto value = [&](int column) { return known[column] >= 0 ? known[column] : sample(level, row, column); };
      return east.of(value(east.low), value(east.high));
    };
    const auto on_level = [&](int level) { return north.of(in_row(level, north.low), in_row(level, north.high)); };
    return up.of(on_level(up.low), on_level(up.high));
  }

  // The block that a point lies in or on; AIR if there is none.
  int rock_under(const Node& node) const {
    const int level = level_of(node.z);
    const bool is_inside = node.x > 0 && node.x < columns * dx() && node.y > 0 && node.y < rows * dy();
    if (!is_inside || level < 0 || level >= levels) return AIR;
    const int own = at(level, place_of(node));
    return own == AIR && level > 0 ? at(level - 1, place_of(node)) : own;
  }

  // Lists the blocks that must stay as they are, and that the cones of some points of a cell take in. Returns where the
  // list begins, with its length; BLOCKED if the cones of every point take one in.
  int list_fixed_blocks(int level, int place) {
    const double x = (place % columns + 0.5) * dx(), y = (place / columns + 0.5) * dy();
    const double margin = (__builtin_hypot(dx(), dy()) + dz() * widest_run) / 2;
    int end = listed + 1;
    bool is_blocked = end >= most_listed;
    for_each_place(x, y, fixed_reach + margin, [&](int other, double east, double north) {
      const auto test = [&](int own) {
        const int block = at(own, other);
        const double height = (own - level) * dz();
        if (is_blocked || block == AIR || !is_in_cone(block, east, north, height, width / 2 + margin)) return;
        is_blocked = end == most_listed || is_in_cone(block, east, north, height, width / 2 - margin);
        if (!is_blocked) lists[end++] = block;
      };
      if (held_top[other] > level) test(lesser(held_top[other], level + benches));
      if (needed_floor[other] < level) test(greater(needed_floor[other], level - benches));
    });
    if (is_blocked) return BLOCKED;
    const int first = listed;
    lists[first] = end - first - 1, listed = end;
    return first;
  }

  bool has_room(const Node& node) {
    const int level = level_of(node.z), place = place_of(node);
    int& first = confinement[(long long)level * rows * columns + place];
    if (first == UNKNOWN) first = list_fixed_blocks(level, place);
    for (int index = 1; first != BLOCKED && index <= lists[first]; ++index) {
      const int block = lists[first + index], *const own = cell + 3 * block;
      const double east = (own[2] + 0.5) * dx() - node.x, north = (own[1] + 0.5) * dy() - node.y;
      if (is_in_cone(block, east, north, (own[0] + 0.5) * dz() - node.z, width / 2)) return false;
    }
    return first != BLOCKED;
  }

  int ancestor(int of, int steps) const {
    for (; of != NONE && steps >= LONG_JUMP; steps -= LONG_JUMP) of = nodes[of].long_jump;
    for (; of != NONE && steps >= SHORT_JUMP; steps -= SHORT_JUMP) of = nodes[of].short_jump;
    for (; of != NONE && steps > 0; --steps) of = nodes[of].parent;
    return of;
  }

  // Whether there is room for a wall between a point and all of its own road that lies over half a turn behind it.
  bool clears_own_road(const Node& node) const {
    for (int other = ancestor(node.parent, half_turn); other != NONE;) {
      const Node& above = nodes[other];
      const double east = above.x - node.x, north = above.y - node.y, rise = above.z - node.z;
      const double distance = __builtin_sqrt(east * east + north * north) - width;
      const double margin = distance - rise * greater(most_run[node.zone], most_run[above.zone]);
      if (margin < 0 && 2 * distance < rise * (run(node.zone, east, north) + run(above.zone, east, north)))
        return false;
      other = ancestor(other, 1 + int(greater(margin, 0.0) / (step + drop * widest_run)));
    }
    return true;
  }

  // Links a node to its ancestors, and gives it the prizes of the pieces that it is the first to pass.
  void settle(Node& node) const {
    const int level = level_of(node.z);
    node.short_jump = ancestor(node.parent, SHORT_JUMP - 1);
    node.long_jump = ancestor(node.parent, LONG_JUMP - 1);
    node.passed = node.parent != NONE && level_of(nodes[node.parent].z) == level ? nodes[node.parent].passed : 0;
    node.earned = node.parent != NONE ? nodes[node.parent].earned : 0;
    if (level < 0 || level >= levels) return;
    for_each_place(node.x, node.y, access, [&](int place, double east, double north) {
      const int own = piece[(long long)level * rows * columns + place];
      if (own == NONE || node.passed >> own & 1 || east * east + north * north > access * access) return;
      node.passed |= 1 << own;
      node.earned += prize[level * PIECES + own];
    });
  }

  static float balance(const Node& node) { return node.cost - node.earned; }

  void note_if_best(int index) {
    if (balance(nodes[index]) < (best == NONE ? 0 : balance(nodes[best]))) best = index;
  }

  void expand(int parent, double z, int& count) {
    const Node& from = nodes[parent];
    const double east = step * __builtin_cos(from.heading), north = step * __builtin_sin(from.heading);
    for (const double share : TURN_SHARES) {
      // A turn is under a radian, so these series are true to a millionth.
      const double turn = share * from.leeway * sharpest_turn, squared = turn * turn;
      const double cosine =
          1 - squared * (1 / 2. - squared * (1 / 24. - squared * (1 / 720. - squared * (1 / 40320.))));
      const double sine = turn * (1 - squared * (1 / 6. - squared * (1 / 120. - squared * (1 / 5040.))));
      Node child = from;
      child.parent = parent, child.z = z, child.turn = share, child.leeway = 1;
      child.heading = from.heading + turn;
      child.x += east * cosine - north * sine, child.y += north * cosine + east * sine;
      const int rock = rock_under(child);
      if (rock == AIR) continue;
      const double swerve = share - from.turn;
      child.zone = zone[rock];
      child.cost += step * cost_at(child) + step_cost + bend_cost * (share * share + swerve * swerve);
      children[count++] = child;
    }
  }

  // Returns the children's numbers, nearly in order of their balance: by the leading bits of its excess over the least.
  const int* sorted(int count) const {
    float least = balance(children[0]);
    for (int index = 1; index < count; ++index) least = lesser(least, balance(children[index]));
    int *from = order, *to = order + count;
    for (int index = 0; index < count; ++index) from[index] = index;
    for (int shift = 15; shift <= 23; shift += 8) {
      const auto digit = [&](int index) {
        const float excess = balance(children[index]) - least;
        unsigned bits;
        __builtin_memcpy(&bits, &excess, sizeof bits);
        return bits >> shift & (RADIX - 1);
      };
      int starts[RADIX + 1] = {};
      for (int index = 0; index < count; ++index) ++starts[digit(index) + 1];
      for (int each = 0; each < RADIX; ++each) starts[each + 1] += starts[each];
      for (int index = 0; index < count; ++index) to[starts[digit(from[index])]++] = from[index];
      int* const spare = from;
      from = to, to = spare;
    }
    return from;
  }

  // Keeps the best children. No two are alike, and no region gets more than its share, so that a path which pays only
  // further down is not crowded out.
  void admit(int count) {
    if (!count) return;
    const int *const ranked = sorted(count), end = size + beam;
    ++round;
    for (int rank = 0; rank < count && size < end; ++rank) {
      Node& child = children[ranked[rank]];
      const double turns = child.heading / (2 * PI) - __builtin_floor(child.heading / (2 * PI));
      int& alike = fine.of(round, int(child.x / grain), int(child.y / grain), int(turns * FINE_HEADINGS));
      int& near = coarse.of(round, int(child.x / region), int(child.y / region), int(turns * COARSE_HEADINGS));
      if (alike || near >= quota || !has_room(child) || !clears_own_road(child)) continue;
      ++alike, ++near;
      settle(nodes[size] = child);
      note_if_best(size++);
    }
  }
};

// `nodes` begins with the seeds: the places where a path may begin, and the roads from which it may go on. `entries`
// lists them from the top down. Returns the last node of the best path; NONE if none earns its cost.
EXPORT int find_path(Ground* ground, const Course* course, const float* loss, const float* weight, float* field,
                     const int* held_top, const int* needed_floor, int* confinement, int* lists, int most_listed,
                     const short* piece, const float* prize, Node* nodes, const int* entries, int seeds, Node* children,
                     int* order) {
  Beam beam = {{*ground}, *course, loss,     weight, field,       held_top,    needed_floor, confinement, lists, piece,
               prize,     nodes,   children, order,  most_listed, UNKNOWN + 1, seeds,        0,           NONE};
  for (int seed = 0; seed < seeds; ++seed) {
    beam.settle(nodes[seed]);
    if (nodes[seed].parent != NONE) beam.note_if_best(seed);
  }
  int entry = 0, layer = seeds;
  for (int descent = 1; descent <= course->descents; ++descent) {
    const double z = nodes[entries[0]].z - descent * course->drop;
    int count = 0;
    for (int parent = layer; parent < beam.size; ++parent) beam.expand(parent, z, count);
    for (; entry < seeds && nodes[entries[entry]].z > z + course->drop / 1000; ++entry) {
      const Node& seed = nodes[entries[entry]];
      const bool is_sound = seed.parent != NONE || (beam.rock_under(seed) != AIR && beam.has_room(seed));
      if (is_sound) beam.expand(entries[entry], z, count);
    }
    layer = beam.size;
    beam.admit(count);
    for (int level_step = 0, first = layer; level_step < course->level_steps; ++level_step) {
      for (count = 0; first < beam.size; ++first) beam.expand(first, z, count);
      beam.admit(count);
    }
  }
  return beam.best;
}
