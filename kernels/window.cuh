// A window is the periods that one task owns; "never mined" counts as the period after the last.
// Moves stay inside their window. Windows never interleave, so what one does can neither break a slope in another
// nor change what another decides, and they need no locks.

constexpr int NEIGHBOURS = 6, ABOVE = 0, FIRST_SIDE = 2, AIR = -1, NONE = -1;

// One warp's view of its window, or of one tile of it; see tiles.cuh.
struct Window {
  const Arrays& arrays;
  const Launch& launch;
  int chain, number, tile, warp;
  short* schedule;
  Random random;
  int boundary_size, cursor;

  DEVICE bool is_tiled() const { return launch.tiles > 1; }
  DEVICE int task() const { return number * launch.tiles + tile; }  // among its chain's
  DEVICE int copy() const { return chain * launch.tiles + tile; }   // of what a tile keeps for itself
  DEVICE bool holds(int cell) const { return !is_tiled() || arrays.tile_of()[arrays.block_at()[cell]] == tile; }
  DEVICE int first_block() const { return is_tiled() ? arrays.tile_start()[tile] : 0; }
  DEVICE int* boundary() const { return arrays.boundary(chain, number) + first_block(); }
  DEVICE bool owns(int period) const { return arrays.owner()[period] == number; }

  // One of the first `count` periods; NONE if the draws missed the window.
  DEVICE int random_period(int count) {
    for (int tries = 0; tries < 4 * launch.windows; ++tries) {
      const int period = random.below(count);
      if (owns(period)) return period;
    }
    return NONE;
  }

  DEVICE int neighbour(int cell, int side) const { return cell + arrays.adjacent(mine_of(arrays, cell))[side]; }
  DEVICE bool is_exposed(int cell) const { return schedule[neighbour(cell, ABOVE)] == AIR; }

  // The period of a block's neighbour, if the block could move there; else NONE.
  DEVICE int other_period(int cell, int side) const {
    const int period = schedule[neighbour(cell, side)];
    return period != AIR && period != schedule[cell] && owns(period) ? period : NONE;
  }

  // Whether the block is exposed, or touches another period of the window. It does not branch on the neighbours,
  // which the CPU could not predict.
  DEVICE bool is_on_boundary(int cell) const {
    const int own = schedule[cell];
    if (!owns(own)) return false;
    int found = is_exposed(cell);
    UNROLL for (int side = 0; side < NEIGHBOURS; ++side) {
      const int period = schedule[neighbour(cell, side)];
      found |= int(period != AIR) & int(period != own) & int(owns(maximum(period, 0)));
    }
    return found;
  }

  DEVICE int list_boundary() const {
    const int* const cells = is_tiled() ? arrays.tile_cell() + first_block() : arrays.cell();
    int *const listed = boundary(), size = 0;
    for_each_match(
        is_tiled() ? arrays.tile_start()[tile + 1] - first_block() : arrays.blocks,
        [&](int index) { return is_on_boundary(cells[index]); },
        [&](int index) {
          set(listed[size++], cells[index]);
          return true;
        });
    return size;
  }

  DEVICE void prefetch_block(int cell) const {
    const int block = arrays.block_at()[cell];
    prefetch(arrays.membership(block), sizeof(ClusterPack) * launch.packs);
    prefetch(arrays.amounts(block, 0), sizeof(AmountPack) * ATTRIBUTES * launch.packs);
  }

  DEVICE int any_boundary_cell() { return boundary()[random.below(boundary_size)]; }

  // Takes the list in long runs, so that successive moves share cache lines and the next block can be fetched early.
  DEVICE int next_boundary_cell() {
    constexpr int RUN = 512;
    if (boundary_size == 0) return NONE;
    const int cell = boundary()[cursor];
    cursor = random.below(RUN) == 0 ? random.below(boundary_size) : cursor + 1 < boundary_size ? cursor + 1 : 0;
    prefetch_block(boundary()[cursor]);
    return cell;
  }
};

// The periods that a warp's current move has touched.
struct Touched {
  int* stamps;  // per period, the last move that did
  int stamp;

  DEVICE bool has(int period) const { return stamps[period] == stamp; }
  // Returns false if the move had touched the period already.
  DEVICE bool add(int period) const {
    if (has(period)) return false;
    set(stamps[period], stamp);
    return true;
  }
};
