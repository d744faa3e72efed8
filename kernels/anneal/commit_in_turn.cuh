// Committing a round's moves of any kind: each window takes its accepted ones in turn, and tests each again on the plan
// as it has become.

// What the round has changed besides blocks. A bit stands for every 64th index, which errs on the safe side.
struct Changed {
  unsigned long long options, fronts;

  DEVICE static unsigned long long bits(int first, int last) {
    unsigned long long found = 0;
    for (int index = first; index <= last; ++index) found |= 1ull << (index & 63);
    return found;
  }
  DEVICE void add(const Move& move) {
    if (move.neighbourhood() == PURCHASE_MOVES) options |= HAS_TIES ? ~0ull : bits(move.option, move.option);
    if (move.moves_fronts()) fronts |= bits(move.first_front, move.last_front);
  }
};

DEVICE void note_origins(const Window& window, const Move& move) {
  short* const origins = window.arrays.move_origins(window.move_slot);
  for_each_index(move.size, [&](int index) { origins[index] = window.schedule[move.cells[index]]; });
}

DEVICE bool are_blocks_unmoved(const Window& window, const Move& move) {
  const short* const origins = window.arrays.move_origins(window.move_slot);
  return holds_for_none(move.size, [&](int index) { return window.schedule[move.cells[index]] != origins[index]; });
}

DEVICE bool is_still_possible(const Window& window, const Move& move, const Changed& changed) {
  if (move.neighbourhood() == PURCHASE_MOVES) return !(changed.options & Changed::bits(move.option, move.option));
  if (move.reroutes_block()) return window.schedule[window.arrays.cell()[move.block]] == move.first;
  if (move.neighbourhood() == POLICY_MOVES) return true;
  if (!are_blocks_unmoved(window, move)) return false;
  // The pushback constraints tie a front to those of the periods before and after it, and a least rate to the next too.
  if (const int reach = window.arrays.rated_positions ? 2 : 1; move.moves_fronts()) {
    return !(changed.fronts & Changed::bits(move.first_front - reach, move.last_front + reach));
  }
  return keeps_slopes(window, move, [&](int cell) { return window.schedule[cell]; }) && keeps_timing(window, move);
}

// There are few fronts and purchases, so their moves often meet, and the longest most often. Dropping those would bias
// the search, so they are made again from where the plan now stands.
DEVICE bool propose_again(Window& window, Candidate& priced) {
  Move& move = priced.move;
  window.random.state = priced.proposal_state;
  move.first = window.arrays.periods;
  move.last = 0;
  if (move.moves_fronts()) return propose_front_move(window, move);
  return move.neighbourhood() == PURCHASE_MOVES && propose_purchase_move(window, move);
}

DEVICE double value_again(Evaluation& evaluation, Move& move, bool /* is_the_same */) {
  ++evaluation.touched.stamp;
  return value_move(evaluation, move);
}

// A batch that defers the totals changes no route, so the same blocks have the same effects.
DEVICE double value_again(LinearEvaluation& evaluation, Move& move, bool is_the_same) {
  if (is_the_same && evaluation.window.launch.defers_totals) return revalue(evaluation, move);
  ++evaluation.touched.stamp;
  return value_move(evaluation, move);
}

template <class EvaluationKind>
DEVICE void commit_by(const Arrays& arrays, const Launch& launch, int task) {
  constexpr int MOST_BLOCKS = 1 << 15;  // after which the rest are dropped, so that no launch runs for long
  const int first_move_slot = window_of(arrays, launch, task).move_slot;
  Changed changed = {};
  int blocks = 0;
  for_each_match(
      launch.candidates, [&](int place) { return arrays.is_accepted()[first_move_slot + place]; },
      [&](int place) {
        Window window = window_of(arrays, launch, task, place);
        Candidate priced = candidate_of(window);
        Move& move = priced.move;
        EvaluationKind evaluation = {window, {arrays.touched(window.move_slot), 0}};
        const bool is_the_same = blocks < MOST_BLOCKS && is_still_possible(window, move, changed);
        const bool is_possible = is_the_same || (blocks < MOST_BLOCKS && propose_again(window, priced));
        window.random.state = priced.random_state;
        const double gain =
            is_possible ? value_again(evaluation, move, is_the_same) - added_schedule_cost(window, move) : 0;
        const bool commits = is_possible && accepts(window, move, gain);
        blocks += is_possible * move.size;
        if (commits) {
          commit(evaluation, move);
          changed.add(move);
          record_gain(window, gain);
        }
        record(window, move, commits ? COMMITTED : DROPPED);
        return true;
      });
}

// A task per window and tile of each chain.
DEVICE void commit_moves(const Arrays& arrays, const Launch& launch, int task) {
  for (int place = 0; arrays.loss_samples && place < launch.candidates; ++place) {
    const Window window = window_of(arrays, launch, task, place);
    const Candidate priced = candidate_of(window);
    sample_loss(window, priced.move, priced.gain);
    set(candidate_of(window).gain, 0);  // the move slot may value nothing in the next round
  }
  if (!launch.is_linear) return commit_by<Evaluation>(arrays, launch, task);
  if constexpr (IS_LINEAR) commit_by<LinearEvaluation>(arrays, launch, task);
}
KERNEL(commit_moves)
