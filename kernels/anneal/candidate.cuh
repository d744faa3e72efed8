// A move that a move slot has priced and accepted in a round; see rounds.cuh.

// What a move slot leaves for its commitment. Its lists and its evaluation stay in its scratch.
struct Candidate {
  Move move;
  double gain;
  // The draws that made it and accepted it, so that a second proposal and a second test take the same.
  unsigned long long proposal_state, random_state;
};
static_assert(sizeof(Candidate) <= CANDIDATE_WORDS * sizeof(long long), "layout.py must make more room");

DEVICE Candidate& candidate_of(const Window& window) { return *(Candidate*)window.arrays.candidate(window.move_slot); }

template <class Test>
DEVICE bool holds_for_none(int count, Test test) {
  return for_each_match(count, test, [](int) { return false; });
}

// The move's own blocks keep the slopes among themselves, so only a block outside it can have come into the way.
// `period_of(cell)` says where such a block is, or AIR to pass over it.
template <class PeriodOf>
DEVICE bool keeps_slopes(const Window& window, const Move& move, PeriodOf period_of) {
  const Arrays& arrays = window.arrays;
  for (int index = 0; index < move.size; ++index) {
    const int cell = move.cells[index], due = move.periods[index], way = due < window.schedule[cell] ? UP : DOWN;
    const auto is_clear = [&](int origin, const int* steps, int count) INLINED {
      return holds_for_none(count, [&](int i) {
        const int other = origin + steps[i], period = period_of(other);
        return period != AIR && (way == UP ? period > due : period < due) && slot_of(move, other) == NONE;
      });
    };
    const int mine = mine_of(arrays, cell);
    if (!is_clear(cell, arrays.pattern(mine, way), arrays.pattern_size()[mine])) return false;
    if (arrays.arcs == 0) continue;
    const int* const start = arrays.arc_start(way) + arrays.block_at()[cell];
    if (!is_clear(0, arrays.arc_head(way) + start[0], start[1] - start[0])) return false;
  }
  return true;
}
