// Moves within pushbacks. Each pushback is dug in a fixed order of small cuts, so its schedule is one position for
// each period: its front at the end of that period. gpuopt/pushbacks/digging_order.py explains the tables.

// The fronts as a move would leave them. Only the periods from `first` to `last` are copied.
struct Fronts {
  const Window& window;
  int first, last;
  bool has_turned;  // whether fronts have moved the other way too, so that one may be back where it was

  DEVICE int* row(int period) const { return window.arrays.evaluation_front(window.scratch(), period); }
  DEVICE int before(int period, int pushback) const {
    const int* const ends = window.arrays.first_position() + pushback;
    if (period < 0 || period >= window.arrays.periods) return period < 0 ? ends[0] : ends[1] - 1;
    return window.arrays.front(window.chain, period)[pushback];
  }
  DEVICE int after(int period, int pushback) const {
    return first <= period && period <= last ? row(period)[pushback] : before(period, pushback);
  }

  // A front lies between two periods, and may move only if the window has both.
  DEVICE bool is_movable(int period) const {
    return period >= 0 && period < window.arrays.periods && window.owns(period) && window.owns(period + 1);
  }

  // Puts a front here. The period must be one of those copied, or next to them.
  DEVICE bool place(int period, int pushback, int position) {
    if (!is_movable(period)) return false;
    const int* const range = window.arrays.front_range(period, pushback);
    if (position < range[0] || position > range[1]) return false;
    if (period < first || period > last) {
      const int* const saved = window.arrays.front(window.chain, period);
      for_each_index(window.arrays.pushbacks, [&](int each) { row(period)[each] = saved[each]; });
      first = minimum(first, period);
      last = maximum(last, period);
    }
    set(row(period)[pushback], position);
    return true;
  }

  DEVICE bool is_worked(int period, int pushback) const {
    return after(period, pushback) > after(period - 1, pushback);
  }

  // Whether a pushback that goes from `begin` to `end` in the period has begun, and yields less than its least tonnage.
  DEVICE bool is_short(int period, int pushback, int begin, int end) const {
    const Arrays& arrays = window.arrays;
    return end > arrays.first_position()[pushback] &&
           arrays.dug_tonnage()[end] < arrays.dug_tonnage()[begin] + arrays.least_tonnage(period)[pushback];
  }

  // No work may follow a short period. Where this one is, it is filled up (`way` 1), or it takes work from the period
  // before (`way` -1). Another window's periods may be changing, so there the worst is assumed.
  template <class Push>
  DEVICE bool hold_rate(int period, int pushback, int way, Push push) const {
    const Arrays& arrays = window.arrays;
    if (period < 0 || period + 1 >= arrays.periods || arrays.least_tonnage(period)[pushback] == 0) return true;
    const int start = arrays.first_position()[pushback], end = after(period, pushback);
    if (!window.owns(period)) {
      return end == start || before(period + 1, pushback) > end || !is_worked(period + 1, pushback);
    }
    const int begin = after(period - 1, pushback);
    if (!is_short(period, pushback, begin, end)) return true;
    if (!window.owns(period + 1)) {
      return end == before(arrays.periods, pushback) || is_short(period, pushback, before(period - 1, pushback), end);
    }
    if (!is_worked(period + 1, pushback)) return true;
    int position = way > 0 ? end : begin;
    if (way > 0) {
      while (position < after(period + 1, pushback) && is_short(period, pushback, begin, position)) ++position;
      return push(period, pushback, position);
    }
    if (is_short(period, pushback, start, end)) return push(period, pushback, start);
    while (is_short(period, pushback, position, end)) --position;
    return push(period - 1, pushback, position);
  }

  // Brings every front along that the moved ones need (`way` 1), or holds back every one that needs them (`way` -1).
  DEVICE bool settle(int way) {
    const Arrays& arrays = window.arrays;
    for (bool is_settled = false; !is_settled;) {
      is_settled = true;
      const auto push = [&](int period, int pushback, int position) INLINED {
        if (way * (position - after(period, pushback)) <= 0) return true;
        is_settled = false;
        return place(period, pushback, position);
      };
      for (int period = first; period <= last; ++period) {
        for (int pushback = 0; pushback < arrays.pushbacks; ++pushback) {
          const int position = row(period)[pushback];
          if (!has_turned && position == before(period, pushback)) continue;
          if (!push(period + way, pushback, position)) return false;
          for (int lag = 0; lag < 2 && period - way * lag < arrays.periods; ++lag) {
            const int table = lag ? arrays.lag_table()[period + (way < 0)] : 0;
            const int* const limits = way > 0 ? arrays.needs(table, position) : arrays.allows(table, position);
            for (int other = 0; other < arrays.pushbacks; ++other) {
              if (!push(period - way * lag, other, limits[other])) return false;
            }
          }
        }
      }
      // Rates are measured only on fronts that are in order.
      for (int period = first - 1; is_settled && arrays.rated_positions && period <= last + 1; ++period) {
        for (int pushback = 0; pushback < arrays.pushbacks; ++pushback) {
          if (!hold_rate(period, pushback, way, push)) return false;
        }
      }
    }
    return true;
  }

  DEVICE bool keeps_active_limit() const {
    const Arrays& arrays = window.arrays;
    for (int period = first; period <= minimum(last + 1, arrays.periods - 1); ++period) {
      for (int mine = 0; mine < MINES; ++mine) {
        int active = 0;
        for (int pushback = arrays.first_pushback()[mine]; pushback < arrays.first_pushback()[mine + 1]; ++pushback) {
          active += is_worked(period, pushback);
        }
        if (active > arrays.most_active()[mine]) return false;
      }
    }
    return true;
  }

  // Calls action(from, to, period) for each run of `dug_cell` that gets a new period. False if an action says to stop.
  template <class Action>
  DEVICE bool for_each_run(Action action) const {
    const int* const dug = window.arrays.dug();
    for (int period = first; period <= last + 1; ++period) {
      for (int pushback = 0; pushback < window.arrays.pushbacks; ++pushback) {
        const int begin = after(period - 1, pushback), end = after(period, pushback);
        const int delayed = minimum(end, before(period - 1, pushback));
        const int advanced = maximum(begin, before(period, pushback));
        if (begin < delayed && !action(dug[begin], dug[delayed], period)) return false;
        if (advanced < end && !action(dug[advanced], dug[end], period)) return false;
      }
    }
    return true;
  }
};

// A pushback that can move this way in the period, and mostly one that is at work then. NONE if the draws missed.
DEVICE int pick_pushback(Window& window, const Fronts& fronts, int period, int way, int taken) {
  constexpr int TRIES = 16, IDLE_ODDS = 16;
  for (int tries = 0; tries < TRIES; ++tries) {
    const int pushback = window.random.below(window.arrays.pushbacks);
    const bool has_room = fronts.before(period, pushback) != window.arrays.front_range(period, pushback)[way > 0];
    const bool is_near = fronts.before(period + 1, pushback) > fronts.before(period - 1, pushback);
    if (pushback != taken && has_room && (is_near || window.random.below(IDLE_ODDS) == 0)) return pushback;
  }
  return NONE;
}

// Moves a pushback's fronts in a run of periods: each by so many blocks, or with `is_in_time`, by one share of a
// period's work, which comes to so many blocks at most.
DEVICE bool shift_fronts(Fronts& fronts, int pushback, int first, int last, int way, int blocks, bool is_in_time) {
  const Arrays& arrays = fronts.window.arrays;
  const auto work = [&](int period) INLINED {
    return way * (arrays.dug()[fronts.before(period + way, pushback)] - arrays.dug()[fronts.before(period, pushback)]);
  };
  int most_work = 1;
  for (int period = first; is_in_time && period <= last; ++period) most_work = maximum(most_work, work(period));
  for (int period = first; period <= last; ++period) {
    const int wanted = is_in_time ? int((long long)minimum(blocks, most_work) * work(period) / most_work) : blocks;
    const int from = fronts.after(period, pushback), limit = arrays.front_range(period, pushback)[way > 0];
    int to = from;
    while (to != limit && way * (arrays.dug()[to] - arrays.dug()[from]) < wanted) to += way;
    if (!fronts.place(period, pushback, to)) return false;
  }
  return fronts.settle(way);
}

DEVICE bool propose_front_move(Window& window, Move& move) {
  const Arrays& arrays = window.arrays;
  Random& random = window.random;
  Fronts fronts = {window, arrays.periods, NONE, false};
  int first = window.random_period(arrays.periods), last = first;
  if (!window.launch.is_in_order || !fronts.is_movable(first)) return false;
  const int way = random.below(2) ? 1 : -1, pushback = pick_pushback(window, fronts, first, way, NONE);
  if (pushback == NONE) return false;
  // A long run hands work between distant periods; one to the end digs deeper, or leaves the last cuts.
  const int reach = random.below(8);
  while (reach >= 4 && fronts.is_movable(last + 1) && (reach == 7 || random.below(3))) ++last;
  while (reach == 6 && fronts.is_movable(first - 1) && random.below(3)) --first;
  const int blocks = 1 + random.below(1 + (pick_largest(window, move.kind) >> random.below(5)));
  const bool is_in_time = last > first && random.below(3) == 0;
  if (!shift_fronts(fronts, pushback, first, last, way, blocks, is_in_time)) return false;
  if (move.kind == HANDOVER) {
    fronts.has_turned = true;
    const int other = pick_pushback(window, fronts, first, -way, pushback);
    const int returned = random.below(2) ? blocks : 1 + random.below(2 * blocks);
    if (other == NONE || !shift_fronts(fronts, other, first, last, -way, returned, is_in_time)) return false;
  }
  int size = 0;
  const auto count = [&](int from, int to, int) INLINED { return (size += to - from) <= arrays.largest_move; };
  if (!fronts.keeps_active_limit() || !fronts.for_each_run(count) || size == 0) return false;
  start_block_list(move, size);
  move.span(move.first_front = fronts.first);
  move.span((move.last_front = fronts.last) + 1);
  return fronts.for_each_run([&](int from, int to, int period) INLINED {
    for (int index = from; index < to; ++index) list_block(window, move, arrays.dug_cell()[index], period);
    return true;
  });
}

DEVICE void commit_fronts(const Window& window, const Move& move) {
  const Arrays& arrays = window.arrays;
  for (int period = move.first_front; period <= move.last_front; ++period) {
    const int* const tried = arrays.evaluation_front(window.scratch(), period);
    for_each_index(arrays.pushbacks, [&](int each) { arrays.front(window.chain, period)[each] = tried[each]; });
  }
}
