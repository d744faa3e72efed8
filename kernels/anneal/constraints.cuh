// Mining constraints beyond the slopes. A move that breaks a timing constraint is dropped, not repaired.

// A cell's period once the move is made. Only a cell in the move's own periods can be part of it.
DEVICE int period_after(const Window& window, const Move& move, int cell) {
  const int period = window.schedule[cell];
  if (period < move.first || period > move.last) return period;
  const int slot = slot_of(move, cell);
  return slot == NONE ? period : move.periods[slot];
}

// Whether the move keeps its blocks' earliest and latest periods, and the sinking rate. The slopes already rule out a
// later period for the block a sinking rate above, so only the same period is checked here. Fronts keep
// all of these by themselves.
DEVICE bool keeps_timing(const Window& window, const Move& move) {
  const Arrays& arrays = window.arrays;
  for (int index = 0; IS_TIMED && !move.moves_fronts() && index < move.size; ++index) {
    const int cell = move.cells[index], period = move.periods[index];
    const short* const allowed = arrays.timing(arrays.block_at()[cell]);
    if (period < allowed[0] || period > allowed[1]) return false;
    const int step = arrays.sink_step(mine_of(arrays, cell))[period];
    if (step == 0) continue;
    if (period_after(window, move, cell + step) == period || period_after(window, move, cell - step) == period)
      return false;
  }
  return true;
}

// Calls add(period, change) for each change that the move makes to the periods' counts of neighbours apart. Only a
// neighbour in the block's old or new period matters, so what other windows do meanwhile does not.
template <class Add>
DEVICE void for_each_change_in_apart(const Window& window, const Move& move, Add add) {
  if (!WIDTH_REACH || move.neighbourhood() != SCHEDULE_MOVES) return;
  for (int index = 0; index < move.size; ++index) {
    const int cell = move.cells[index], from = window.schedule[cell], to = move.periods[index];
    int left = 0, joined = 0;
    for_each_within_width(window.arrays, cell, [&](int other) INLINED {
      const int before = window.schedule[other];
      if (before == AIR) return;
      const int after = move.size == 1 ? before : period_after(window, move, other);
      left += (before == from && after == from) - (before != from);
      joined += (after != to) - (before == to && after == to);
    });
    if (from < window.arrays.periods) add(from, left);
    if (to < window.arrays.periods) add(to, joined);
  }
}

// What the move adds to the costs of the mining width and of departure.
DEVICE double added_schedule_cost(const Window& window, const Move& move) {
  real cost = 0;
  for (int index = 0; HAS_DEPARTURE && move.neighbourhood() == SCHEDULE_MOVES && index < move.size; ++index) {
    const int cell = move.cells[index], block = window.arrays.block_at()[cell];
    cost += departure_cost(window.arrays, block, move.periods[index]) -
            departure_cost(window.arrays, block, window.schedule[cell]);
  }
  for_each_change_in_apart(window, move,
                           [&](int period, int change) { cost += change * window.arrays.apart_cost()[period]; });
  return cost;
}

// Updates the counts of neighbours apart. It must run before the schedule changes.
DEVICE void commit_apart(const Window& window, const Move& move) {
  int* const apart = window.arrays.apart(window.chain);
  for_each_change_in_apart(window, move, [&](int period, int change) { set(apart[period], apart[period] + change); });
}
