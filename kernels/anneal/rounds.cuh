// A batch in rounds, for thousands of slow threads. In a round every move slot prices moves against the same plan,
// until it accepts one or has had its tries. commit_at_once.cuh or commit_in_turn.cuh then commits those that do not
// conflict. gpuopt/backend/engine/launching.py launches these kernels.

// A task per window and tile of each chain.
DEVICE void open_windows(const Arrays& arrays, const Launch& launch, int task) {
  const Window window = window_of(arrays, launch, task);
  const Touched touched = nothing_touched(window);
  if (!launch.is_linear) return open_window(Evaluation{window, touched});
  if constexpr (IS_LINEAR) open_window(LinearEvaluation{window, touched});
}
KERNEL(open_windows)

// This and the next have a task per move slot, which takes a slice of the blocks. The count tells each where its part
// of the list begins, so the list has the same order whichever runs first.
DEVICE void count_boundary(const Arrays& arrays, const Launch& launch, int task) {
  const int part = task % launch.candidates;
  const Window window = window_of(arrays, launch, task / launch.candidates, part);
  int count = 0;
  window.for_each_on_boundary(part, launch.candidates, [&](int) INLINED { ++count; });
  set(arrays.boundary_count()[window.move_slot], count);
}
KERNEL(count_boundary)

DEVICE void list_boundary(const Arrays& arrays, const Launch& launch, int task) {
  const int part = task % launch.candidates;
  const Window window = window_of(arrays, launch, task / launch.candidates, part);
  int first = 0;
  for (int earlier = 1; earlier <= part; ++earlier) first += arrays.boundary_count()[window.move_slot - earlier];
  set(arrays.boundary_end()[window.move_slot], window.list_boundary(part, launch.candidates, first));
}
KERNEL(list_boundary)

// The move slots begin at evenly spaced places of the boundary, so that their moves seldom meet. They take the kinds of
// move in order, so that teams which share a warp mostly run the same code, and no move slot gets several large moves.
template <class EvaluationKind>
DEVICE void price_by(const Arrays& arrays, const Launch& launch, int task) {
  const int move_slots = launch.candidates, place = task % move_slots;
  Window window = window_of(arrays, launch, task / move_slots, place);
  Move move = blank_move(window);
  const int size = window.boundary_size =
      launch.moves_blocks ? arrays.boundary_end()[window.move_slot - place + move_slots - 1] : 0;
  const int shift = Random(~launch.seed, task / move_slots).below(size);
  window.cursor = size ? (shift + Slice(size, place, move_slots).first) % size : 0;

  int tries = 0;
  bool is_accepted = false;
  for (; tries < launch.tries && !is_accepted; ++tries) {
    const float turn = (place + window.random.uniform()) / move_slots + float(tries) / launch.tries,
                draw = turn - int(turn);
    const auto proposal_state = window.random.state;
    if (!find_move(window, move, draw)) {
      record(window, move, IMPOSSIBLE);
      continue;
    }
    const EvaluationKind evaluation = {window, nothing_touched(window)};
    const double gain = value_move(evaluation, move) - added_schedule_cost(window, move);
    const Candidate priced = {move, gain, proposal_state, window.random.state};
    is_accepted = accepts(window, move, gain);
    if (!is_accepted) record(window, move, REJECTED);
    if (is_accepted || arrays.loss_samples) set(candidate_of(window), priced);
  }
  set(arrays.is_accepted()[window.move_slot], is_accepted);
  set(arrays.tried()[window.move_slot], tries + (launch.round ? arrays.tried()[window.move_slot] : 0));
  if (is_accepted) launch.commits_at_once ? claim_blocks(window, move) : note_origins(window, move);
}

// These two have a task per move slot. The linear one needs half the registers, so twice as many run at once.
DEVICE void price_moves(const Arrays& arrays, const Launch& launch, int task) {
  price_by<Evaluation>(arrays, launch, task);
}
KERNEL(price_moves)

DEVICE void price_linear_moves(const Arrays& arrays, const Launch& launch, int task) {
  if constexpr (IS_LINEAR) price_by<LinearEvaluation>(arrays, launch, task);
}
KERNEL(price_linear_moves)
