// The path of one ramp, by a beam search from the top down. It follows ramp_ground.cpp, and its structs are declared in
// gpuopt/pushbacks/ramps/ground.py. Every step has one length, so the rules on points, gradient and bends hold as it is
// built. A path pays for the rock that it cuts and fills, and earns a prize for each piece of a bench that it passes.

constexpr int TURNS = 5, FINE_HEADINGS = 16, COARSE_HEADINGS = 8, TABLE_BITS = 14, RADIX = 256, SHORT_JUMP = 4,
              LONG_JUMP = 16;
constexpr double TURN_SHARES[TURNS] = {0, -0.25, 0.25, -1, 1};  // of the sharpest
enum : unsigned char { UNKNOWN, FREE, CONFINED };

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
  unsigned char* confinement;
  const short* piece;
  const float* prize;
  Node *nodes, *children;
  int* order;
  int size, round, best;
  Counts fine, coarse;

  int level_of(double z) const { return floor_of(z / dz()); }
  int place_of(const Node& node) const { return floor_of(node.y / dy()) * columns + floor_of(node.x / dx()); }

  // What a unit of road costs at one sample of a level: the loss of the blocks in its two cones, each weighted so that a
  // road which passes it pays for it once.
  float sample(int level, int row, int column) {
    float& known = field[((long long)level * rows * samples + row) * columns * samples + column];
    if (known >= 0) return known;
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

  double cost_at(const Node& node) {
    const double places[3] = {node.z / dz(), node.y / dy() * samples, node.x / dx() * samples};
    const int counts[3] = {levels, rows * samples, columns * samples};
    int low[3], high[3];
    double share[3], cost = 0;
    for (int axis = 0; axis < 3; ++axis) {
      const double within = lesser(greater(places[axis] - 0.5, 0.0), counts[axis] - 1.0);
      low[axis] = int(within), high[axis] = lesser(low[axis] + 1, counts[axis] - 1), share[axis] = within - low[axis];
    }
    for (int corner = 0; corner < 8; ++corner) {
      const auto end = [&](int axis) { return corner >> axis & 1 ? high[axis] : low[axis]; };
      const auto part = [&](int axis) { return corner >> axis & 1 ? share[axis] : 1 - share[axis]; };
      cost += part(0) * part(1) * part(2) * sample(end(0), end(1), end(2));
    }
    return cost;
  }

  // The block that a point lies in or on; AIR if there is none.
  int rock_under(const Node& node) const {
    const int level = level_of(node.z);
    const bool is_inside = node.x > 0 && node.x < columns * dx() && node.y > 0 && node.y < rows * dy();
    if (!is_inside || level < 0 || level >= levels) return AIR;
    const int own = at(level, place_of(node));
    return own == AIR && level > 0 ? at(level - 1, place_of(node)) : own;
  }

  // Whether the cones of a point, widened by the margin, take in a block that must stay as it is.
  bool meets_fixed_block(double x, double y, double z, double margin) const {
    const int level = level_of(z);
    bool meets = false;
    for_each_place(x, y, fixed_reach + margin, [&](int place, double east, double north) {
      const auto test = [&](int other) {
        const int block = at(other, place);
        meets |= block != AIR && is_in_cone(block, east, north, (other + 0.5) * dz() - z, width / 2 + margin);
      };
      if (held_top[place] > level) test(lesser(held_top[place], level + benches));
      if (needed_floor[place] < level) test(greater(needed_floor[place], level - benches));
    });
    return meets;
  }

  bool has_room(const Node& node) {
    const int level = level_of(node.z), place = place_of(node);
    unsigned char& state = confinement[(long long)level * rows * columns + place];
    if (state == UNKNOWN) {
      const double x = (place % columns + 0.5) * dx(), y = (place / columns + 0.5) * dy();
      const double margin = (__builtin_hypot(dx(), dy()) + dz() * widest_run) / 2;
      state = meets_fixed_block(x, y, (level + 0.5) * dz(), margin) ? CONFINED : FREE;
    }
    return state == FREE || !meets_fixed_block(node.x, node.y, node.z, 0);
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
      if (margin < 0 && 2 * distance < rise * (run(node.zone, east, north) + run(above.zone, east, north))) return false;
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
    for (const double share : TURN_SHARES) {
      Node child = from;
      child.parent = parent, child.z = z, child.turn = share, child.leeway = 1;
      child.heading = from.heading + share * from.leeway * sharpest_turn;
      child.x += step * __builtin_cosf(child.heading), child.y += step * __builtin_sinf(child.heading);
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
                     const int* held_top, const int* needed_floor, unsigned char* confinement, const short* piece,
                     const float* prize, Node* nodes, const int* entries, int seeds, Node* children, int* order) {
  Beam beam = {{*ground}, *course, loss,  weight,   field, held_top, needed_floor, confinement, piece,
               prize,     nodes,   children, order, seeds, 0,        NONE};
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
