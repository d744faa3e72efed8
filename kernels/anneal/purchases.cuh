// Moves of the purchases. gpuopt/model/purchase_ties.py has the same constraints in Python.

DEVICE int bought_after(const Window& window, const Move& move, int option, int period) {
  const int added = option == move.option && period == move.added_in ? move.added : 0;
  const int taken = option == move.taken_option && period == move.taken_from;
  return window.arrays.purchases(window.chain, option)[period] + added - taken;
}

// The period of an option's first purchase once the move is made; beyond the last if there is none.
DEVICE int first_purchase_after(const Window& window, const Move& move, int option) {
  int period = 0;
  while (period <= window.arrays.periods && bought_after(window, move, option, period) == 0) ++period;
  return period;
}

// Whether the purchases still keep `group`, `required` and `needs`.
DEVICE bool keeps_ties(const Window& window, const Move& move) {
  const Arrays& arrays = window.arrays;
  int bought_of_group = 0;
  for (int option = 0; HAS_TIES && option < OPTIONS; ++option) {
    const int first = first_purchase_after(window, move, option), needed = arrays.needed_option()[option];
    if (first > arrays.periods) continue;
    if (needed != NONE && first_purchase_after(window, move, needed) > first) return false;
    bought_of_group += arrays.group()[option] != NONE && arrays.group()[option] == arrays.group()[move.option];
  }
  return !HAS_TIES || (arrays.is_required()[move.option] ? bought_of_group == 1 : bought_of_group <= 1);
}

// Whether the move would buy the first unit of an option in a group, or give up its last.
DEVICE bool changes_alternative(const Window& window, const Move& move) {
  if (!HAS_TIES || window.arrays.group()[move.option] == NONE) return false;
  int units = 0;
  for (int period = 0; period <= window.arrays.periods; ++period)
    units += window.arrays.purchases(window.chain, move.option)[period];
  return units == 0 || first_purchase_after(window, move, move.option) > window.arrays.periods;
}

// A new unit takes the place of one that it cannot go with: of its own option if that is bought once, or of another in
// its group.
DEVICE void make_room(const Window& window, Move& move) {
  const Arrays& arrays = window.arrays;
  const int group = arrays.group()[move.option];
  for (int option = 0; option < OPTIONS; ++option) {
    const bool is_own = option == move.option;
    if (is_own ? !arrays.once()[option] : group == NONE || arrays.group()[option] != group) continue;
    for (int period = 0; period <= arrays.periods; ++period) {
      const bool is_spare = arrays.purchases(window.chain, option)[period] > arrays.fewest(option)[period];
      if (!is_spare || (is_own && period == move.added_in)) continue;
      move.taken_option = option;
      move.taken_from = period;
    }
  }
}

// A unit serves in many periods, so purchases move only when one window carries stock through them all.
DEVICE bool propose_purchase_move(Window& window, Move& move) {
  const Arrays& arrays = window.arrays;
  if (arrays.offers == 0 || !window.launch.carry) return false;
  const int* const offer = arrays.offer(window.random.below(arrays.offers));
  const int option = offer[0], period = offer[1], next_period = offer[2];
  const int* const bought = arrays.purchases(window.chain, option);
  const int *const fewest = arrays.fewest(option), *const most = arrays.most(option);
  move.option = move.taken_option = option;
  move.span(0);
  move.span(arrays.periods);
  if (move.kind != PURCHASE) {
    const int from = move.taken_from = move.kind == DELAY_PURCHASE ? period : next_period;
    const int to = move.added_in = move.kind == DELAY_PURCHASE ? next_period : period;
    move.added = 1;
    return next_period != NONE && bought[from] > fewest[from] && bought[to] < most[to] && keeps_ties(window, move);
  }
  const int reach = window.launch.usual_size[PURCHASE] < arrays.largest_move ? pick_largest(window, PURCHASE) : 1 << 30;
  const int least = maximum(fewest[period], bought[period] - reach);
  int units = least + window.random.below(minimum(most[period] - bought[period], reach) + bought[period] - least);
  if (units >= bought[period]) ++units;
  move.added_in = period;
  move.added = units - bought[period];
  move.taken_from = NONE;
  make_room(window, move);
  return !(window.launch.keeps_alternatives && changes_alternative(window, move)) && keeps_ties(window, move);
}
