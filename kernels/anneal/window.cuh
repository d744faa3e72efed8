// A window is the periods that one task owns; "never mined" counts as the period after the last.
// Moves stay inside their window. Windows never interleave, so what one does can neither break a slope in another
// nor change what another decides, and they need no locks.
//
// Tiles divide a window in space. No block of one tile is within reach of another tile's, so their moves cannot clash.
// Each values its moves on a copy of the periods' excesses, as if every tile made the same change, and commits only the
// schedule. The totals catch up after the batch.

constexpr int NEIGHBOURS = 6, ABOVE = 0, FIRST_SIDE = 2, AIR = -1, NONE = -1;

// One team's view of its window, or of one tile of it.
struct Window {
  const Arrays& arrays;
  const Launch& launch;
  int chain, number, tile;
  int move_slot;  // whose scratch holds its move
  short* schedule;
  Random random;
  int boundary_size, cursor;

  DEVICE bool is_tiled() const { return launch.tiles > 1; }
  DEVICE int task() const { return number * launch.tiles + tile; }  // among its chain's
  DEVICE int copy() const { return chain * launch.tiles + tile; }   // of what a tile keeps for itself
  // Whose scratch holds its evaluation. Windows differ in their periods, so with one move each they can share.
  DEVICE int scratch() const { return IN_ROUNDS ? move_slot : copy(); }
  DEVICE bool holds(int cell) const { return !is_tiled() || arrays.tile_of()[arrays.block_at()[cell]] == tile; }
  DEVICE int first_block() const { return is_tiled() ? arrays.tile_start()[tile] : 0; }
  DEVICE int* boundary() const { return arrays.boundary(chain, number) + first_block(); }
  DEVICE bool owns(int period) const { return arrays.owner()[period] == number; }
  // Whether a change of the carried states goes on into the next period. Where it does not, it is priced.
  DEVICE bool hands_on(int period) const { return CARRIED && period + 1 < arrays.periods && owns(period + 1); }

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

  // Calls action(cell) for the boundary's blocks in one of so many slices of the tile.
  template <class Action>
  DEVICE void for_each_on_boundary(int part, int parts, Action action) const {
    const Slice slice(is_tiled() ? arrays.tile_start()[tile + 1] - first_block() : arrays.blocks, part, parts);
    const int* const cells = (is_tiled() ? arrays.tile_cell() + first_block() : arrays.cell()) + slice.first;
    for_each_match(
        slice.size, [&](int index) { return is_on_boundary(cells[index]); },
        [&](int index) {
          action(cells[index]);
          return true;
        });
  }

  // Lists a slice's blocks from place `end` on, and returns the new end.
  DEVICE int list_boundary(int part = 0, int parts = 1, int end = 0) const {
    int* const listed = boundary();
    for_each_on_boundary(part, parts, [&](int cell) INLINED { set(listed[end++], cell); });
    return end;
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

// Tasks run by chain, then window, then tile. Each has `launch.candidates` move slots, and this takes one of them.
DEVICE Window window_of(const Arrays& arrays, const Launch& launch, int task, int candidate = 0) {
  const int tasks = launch.windows * launch.tiles, chain = launch.first_chain + task / tasks, number = task % tasks;
  const int move_slot = chain * arrays.chain_move_slots + number * launch.candidates + candidate;
  const Random random(launch.seed, task * launch.candidates + candidate);
  return {arrays, launch, chain, number / launch.tiles, number % launch.tiles, move_slot, arrays.schedule(chain),
          random};
}

// The periods that a team's current move has touched.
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

DEVICE Touched nothing_touched(const Window& window) {
  int* const stamps = window.arrays.touched(window.move_slot);
  for_each_index(window.arrays.periods, [&](int period) { stamps[period] = NONE; });
  return {stamps, 0};
}
