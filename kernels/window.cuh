// A window is the periods that one task owns; "never mined" counts as the period after the last.
// Moves stay inside their window. Windows never interleave, so what one does can neither break a slope in another
// nor change what another decides, and they need no locks.

constexpr int NEIGHBOURS = 6, ABOVE = 0, FIRST_SIDE = 2, AIR = -1, NONE = -1;

// One warp's view of its window.
struct Window {
  const Arrays& arrays;
  const Launch& launch;
  int chain, number, warp;
  short* schedule;
  Random random;
  int boundary_size, cursor;

  DEVICE bool owns(int period) const { return arrays.owner()[period] == number; }

  // One of the first `count` periods; NONE if the draws missed the window.
  DEVICE int random_period(int count) {
    for (int tries = 0; tries < 4 * launch.windows; ++tries) {
      const int period = random.below(count);
      if (owns(period)) return period;
    }
    return NONE;
  }

  // The period of a block's neighbour, if the block could move there; else NONE.
  DEVICE int other_period(int block, int side) const {
    const int neighbour = arrays.neighbours(block)[side];
    if (neighbour == AIR) return NONE;
    const int period = schedule[neighbour];
    return period != schedule[block] && owns(period) ? period : NONE;
  }

  DEVICE bool is_on_boundary(int block) const {
    if (!owns(schedule[block])) return false;
    bool found = arrays.neighbours(block)[ABOVE] == AIR;
    for (int side = 0; side < NEIGHBOURS && !found; ++side) found = other_period(block, side) != NONE;
    return found;
  }

  DEVICE int list_boundary() const {
    int* const boundary = arrays.boundary(chain, number);
    int size = 0;
    for_each_match(
        0, arrays.blocks, [&](int block) { return is_on_boundary(block); },
        [&](int block) {
          set(boundary[size++], block);
          return true;
        });
    return size;
  }

  DEVICE int any_boundary_block() { return arrays.boundary(chain, number)[random.below(boundary_size)]; }

  // Strides along the list, about once round it in a launch: the blocks of successive moves then share cache lines.
  DEVICE int next_boundary_block() {
    if (boundary_size == 0) return NONE;
    cursor += 1 + random.below(2 + 2 * boundary_size / launch.rounds);
    if (cursor >= boundary_size) cursor %= boundary_size;
    return arrays.boundary(chain, number)[cursor];
  }
};
