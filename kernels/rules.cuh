// Mining rules beyond the slopes. A move that breaks one is dropped, not repaired.

// A cell's period once the move is made. Only a cell in the move's own periods can be part of it.
DEVICE int period_after(const Window& window, const Move& move, int cell) {
  const int period = window.schedule[cell];
  if (period < move.first || period > move.last) return period;
  const int slot = slot_of(move, cell);
  return slot == NONE ? period : move.periods[slot];
}

// The slopes keep the block that lies a sinking rate above no later, so only the same period remains to rule out.
DEVICE bool keeps_timing(const Window& window, const Move& move) {
  const Arrays& arrays = window.arrays;
  for (int index = 0; IS_TIMED && index < move.size; ++index) {
    const int cell = move.cells[index], period = move.periods[index];
    const short* const allowed = arrays.timing(arrays.block_at()[cell]);
    if (period < allowed[0] || period > allowed[1]) return false;
    const int step = arrays.sink_step()[mine_of(arrays, cell)];
    if (step == 0 || period == arrays.periods) continue;
    if (period_after(window, move, cell + step) == period || period_after(window, move, cell - step) == period)
      return false;
  }
  return true;
}
