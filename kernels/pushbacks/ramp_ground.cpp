// What ramps do to a mine's blocks. It is sequential work, for the CPU alone.
// Ground and the exported functions are declared in gpuopt/pushbacks/ramps/ground.py.
// Points are along the grid's axes, from its lowest corner. A place is a column of cells, counted row by row.

constexpr int AIR = -1, NONE = -1;
constexpr double PI = 3.14159265358979323846;

template <class Number>
static Number lesser(Number a, Number b) {
  return a < b ? a : b;
}
template <class Number>
static Number greater(Number a, Number b) {
  return a > b ? a : b;
}
static int floor_of(double value) { return int(__builtin_floor(value)); }

// The cells along one axis whose centres lie within `reach` of a coordinate.
struct Span {
  int first, last;
  Span(double at, double reach, double size, int count)
      : first(int(greater(__builtin_ceil((at - reach) / size - 0.5), 0.0))),
        last(int(lesser(__builtin_floor((at + reach) / size - 0.5), count - 1.0))) {}
};

struct Site : Ground {
  double dx() const { return cell_size[0]; }
  double dy() const { return cell_size[1]; }
  double dz() const { return cell_size[2]; }
  int at(int level, int place) const { return block_at[(long long)level * rows * columns + place]; }

  // Calls action(place, east, north) for each column whose centre is within `reach` each way, with the way to it.
  template <class Action>
  void for_each_place(double x, double y, double reach, Action action) const {
    const Span across(x, reach, dx(), columns), along(y, reach, dy(), rows);
    for (int row = along.first; row <= along.last; ++row) {
      for (int column = across.first; column <= across.last; ++column) {
        action(row * columns + column, (column + 0.5) * dx() - x, (row + 0.5) * dy() - y);
      }
    }
  }

  // The run over the rise of a zone's wall, which lies this way from the pit.
  double run(int of, double east, double north) const {
    if (least_run[of] == most_run[of]) return most_run[of];
    const double degrees = __builtin_atan2(east, north) * 180 / PI + 180;
    const int whole = lesser(int(degrees), 359);
    const double* const own = angle + of * 361 + whole;
    return 1 / __builtin_tan(own[0] + (degrees - whole) * (own[1] - own[0]));
  }

  // Whether a block that lies this way from a point is in the cone above the road, or in that below it.
  bool is_in_cone(int block, double east, double north, double height, double half_width) const {
    const double squared = east * east + north * north, rise = __builtin_fabs(height);
    const auto is_within = [&](double own) { return squared < (half_width + rise * own) * (half_width + rise * own); };
    if (!is_within(most_run[zone[block]])) return false;
    return is_within(least_run[zone[block]]) || is_within(run(zone[block], east * height, north * height));
  }

  // Calls action(block) for each of a block's neighbours, through faces, edges and corners, up to so many levels away.
  template <class Action>
  void for_each_neighbour(int block, int reach, Action action) const {
    const int* const own = cell + 3 * block;
    for (int level = lesser(own[0] + reach, levels - 1); level >= greater(own[0] - reach, 0); --level) {
      for (int row = greater(own[1] - 1, 0); row <= lesser(own[1] + 1, rows - 1); ++row) {
        for (int column = greater(own[2] - 1, 0); column <= lesser(own[2] + 1, columns - 1); ++column) {
          if (const int other = at(level, row * columns + column); other != AIR) action(other);
        }
      }
    }
  }
};

// Lowers each block's entry to the number of the first point that clears it, that it supports, or that it is beside.
EXPORT void trace_line(Ground* ground, const double* points, int count, double width, double tolerance, short* cleared,
                       short* supporting, short* beside) {
  const Site site = {*ground};
  const double dz = site.dz(), access = width / 2 + __builtin_hypot(site.dx(), site.dy()) + tolerance;
  double widest_run = 0;
  for (int zone = 0; zone < site.zones; ++zone) widest_run = greater(widest_run, site.most_run[zone]);
  for (int point = 0; point < count; ++point) {
    const double x = points[3 * point], y = points[3 * point + 1], z = points[3 * point + 2];
    const Span levels(z, greater(site.benches * dz - tolerance, dz / 2 + tolerance), dz, site.levels);
    for (int level = levels.first; level <= levels.last; ++level) {
      const double height = (level + 0.5) * dz - z;
      const bool is_level = __builtin_fabs(height) <= dz / 2 + tolerance;
      short* const first = is_level ? beside : height > 0 ? cleared : supporting;
      const double reach = is_level ? access : width / 2 + __builtin_fabs(height) * widest_run;
      site.for_each_place(x, y, reach, [&](int place, double east, double north) {
        const int block = site.at(level, place);
        if (block == AIR || first[block] <= point) return;
        const bool is_met = is_level ? east * east + north * north <= access * access
                                     : site.is_in_cone(block, east, north, height, width / 2 - tolerance);
        if (is_met) first[block] = point;
      });
    }
  }
}

// Numbers the pieces from 0: the blocks of one label on one bench that are joined. A negative label is in none.
EXPORT int bench_pieces(Ground* ground, const int* label, int* piece, int* queue) {
  const Site site = {*ground};
  int pieces = 0;
  for (int block = 0; block < site.blocks; ++block) piece[block] = NONE;
  for (int seed = 0; seed < site.blocks; ++seed) {
    if (label[seed] < 0 || piece[seed] != NONE) continue;
    int end = 0;
    piece[queue[end++] = seed] = pieces;
    for (int next = 0; next < end; ++next) {
      site.for_each_neighbour(queue[next], 0, [&](int other) {
        if (piece[other] == NONE && label[other] == label[seed]) piece[queue[end++] = other] = pieces;
      });
    }
    ++pieces;
  }
  return pieces;
}

// The shortest chain of open blocks from a source to a goal. It is written at the head of `queue`; returns its length.
EXPORT int find_bridge(Ground* ground, const bool* is_source, const bool* is_open, const bool* is_goal, int* previous,
                       int* queue) {
  const Site site = {*ground};
  int end = 0, found = NONE, length = 0;
  for (int block = 0; block < site.blocks; ++block) {
    previous[block] = is_source[block] ? queue[end++] = block : NONE;
  }
  for (int next = 0; next < end && found == NONE; ++next) {
    site.for_each_neighbour(queue[next], 1, [&](int other) {
      if (previous[other] != NONE || !(is_open[other] || is_goal[other])) return;
      previous[queue[end++] = other] = queue[next];
      if (is_goal[other] && found == NONE) found = other;
    });
  }
  for (; found != NONE && previous[found] != found; found = previous[found]) queue[length++] = found;
  return length;
}

// For each of some blocks, the nearest in plan of the points that `spans` gives its level.
EXPORT void nearest_points(Ground* ground, const double* points, const int* spans, const int* own, int count,
                           int* nearest) {
  const Site site = {*ground};
  for (int index = 0; index < count; ++index) {
    const int *const cell = site.cell + 3 * own[index], *const span = spans + 2 * cell[0];
    double least = __builtin_inf();
    for (int point = span[0]; point < span[1]; ++point) {
      const double east = points[3 * point] - (cell[2] + 0.5) * site.dx();
      const double north = points[3 * point + 1] - (cell[1] + 0.5) * site.dy();
      // Of two that are as near, rounding must not decide.
      if (const double squared = east * east + north * north; squared < least * (1 - 1e-9)) {
        least = squared, nearest[index] = point;
      }
    }
  }
}
