// The fast way to value a move, for smooth penalties and priced stock where the flow is linear in what is mined.
// A period is then a few coefficients per route, and a move needs neither a copy of its totals nor its flow.
// A term is one attribute's effect on one output: a limit's excess, cash with the states at their prices, or a carried
// state. The tax counts at the rate that a little more profit would have met when the window opened.

constexpr int CASH = LIMITS, FIRST_CARRIED = OUTPUTS;

// The same calls as Evaluation, in evaluation.cuh.
struct LinearEvaluation {
  const Window& window;
  Touched touched;

  DEVICE Pack* change(int period, int pack) const {
    return window.arrays.evaluation_change(window.scratch(), period, pack);
  }
  DEVICE Pack* net_value(int period) const { return window.arrays.evaluation_net_value(window.scratch(), period); }

  DEVICE void touch(int period) const {
    if (!touched.add(period)) return;
    for (int pack = 0; pack < window.launch.packs; ++pack) {
      UNROLL for (int output = 0; output < CHANGES; ++output) lanes(change(period, pack)[output]) = splat(0);
    }
  }
};

// Adds the effects of the amounts that `members` of the lanes send along one route, on the first WANTED outputs.
template <int SIGN, int COUNT, int WANTED = CHANGES, class Mask>
DEVICE void add_effects(const Pack* coefficients, const AmountPack* amounts, Mask members, Lanes* change) {
  Lanes sent[room(COUNT)];
  UNROLL for (int i = 0; i < COUNT; ++i) sent[i] = members ? real(SIGN) * to_real(lanes(amounts[i])) : splat(0);
  UNROLL for (int term = 0; term < TERMS; ++term) {
    if (term_attribute(term) < COUNT && term_output(term) < WANTED)
      change[term_output(term)] += lanes(coefficients[term]) * sent[term_attribute(term)];
  }
}

template <int SIGN>
DEVICE void try_block(const LinearEvaluation& evaluation, int block, int period, int cluster = NONE,
                      int new_route = 0) {
  const Arrays& arrays = evaluation.window.arrays;
  if (period == arrays.periods) return;
  evaluation.touch(period);
  const Routes routes = routes_of(arrays, evaluation.window.chain, period, block, cluster, new_route);
  for (int pack = 0; pack < evaluation.window.launch.packs; ++pack) {
    const Pack* const coefficients = arrays.coefficient(evaluation.window.copy(), period, pack, 0);
    const AmountPack* const amounts = arrays.amounts(block, pack);
    Lanes change[CHANGES];
    load_packs<CHANGES>(change, evaluation.change(period, pack));
    const auto add = [&](int route, auto members) INLINED {
      add_effects<SIGN, ATTRIBUTES>(coefficients + route * TERMS, amounts, members, change);
    };
    const auto priced = priced_routes(arrays, evaluation.window.chain, period, pack, routes);
    for_each_route<ROUTES>(arrays.membership(block)[pack], priced, add);
    store_packs<CHANGES>(evaluation.change(period, pack), change);
  }
}

DEVICE void try_policy_move(const LinearEvaluation& evaluation, const Move& move) {
  const Arrays& arrays = evaluation.window.arrays;
  const int chain = evaluation.window.chain, period = move.first,
            old_route = arrays.policy(chain, period)[move.cluster];
  evaluation.touch(period);
  for (int pack = 0; pack < evaluation.window.launch.packs; ++pack) {
    const AmountPack* const total = arrays.cluster_total(chain, period, pack, move.cluster);
    Lanes change[CHANGES] = {};
    add_effects<-1, ROUTED>(arrays.coefficient(evaluation.window.copy(), period, pack, old_route), total, true, change);
    add_effects<1, ROUTED>(arrays.coefficient(evaluation.window.copy(), period, pack, move.route), total, true, change);
    store_packs<CHANGES>(evaluation.change(period, pack), change);
  }
}

DEVICE bool changes_carried(const LinearEvaluation& evaluation, int period) {
  Lanes size = splat(0);
  for (int pack = 0; pack < evaluation.window.launch.packs; ++pack) {
    UNROLL for (int i = FIRST_CARRIED; i < CHANGES; ++i) size += absolute(lanes(evaluation.change(period, pack)[i]));
  }
  return any_lane(size > splat(0));
}

// Takes each change of a carried state into the next period, where its effects take the place of its price. That
// lengthens the move's span.
DEVICE void hand_on(const LinearEvaluation& evaluation, Move& move) {
  const Window& window = evaluation.window;
  for (int period = move.first; CARRIED && period <= move.last; ++period) {
    if (!window.hands_on(period) || !evaluation.touched.has(period) || !changes_carried(evaluation, period)) continue;
    evaluation.touch(period + 1);
    move.span(period + 1);
    for (int pack = 0; pack < window.launch.packs; ++pack) {
      Pack *const now = evaluation.change(period, pack), *const next = evaluation.change(period + 1, pack);
      const Pack* const prices = memory_prices(window.arrays, window.chain, period, pack);
      const Pack* const coefficients = window.arrays.carry_coefficient(window.copy(), period + 1, pack);
      UNROLL for (int i = 0; i < CARRIED; ++i) lanes(now[CASH]) -=
          lanes(prices[carried_place(i)]) * lanes(now[FIRST_CARRIED + i]);
      UNROLL for (int term = 0; term < CARRY_TERMS; ++term) lanes(next[carry_output(term)]) +=
          lanes(coefficients[term]) * lanes(now[FIRST_CARRIED + carry_state(term)]);
    }
  }
}

// A tile's share of a period's penalties, as a negative worth, were every tile to make this change to the excesses.
DEVICE Lanes penalties_after(const Window& window, int period, int pack, const Lanes* change) {
  const Arrays& arrays = window.arrays;
  const real tiles = window.launch.tiles, share = 1 / tiles;
  Lanes net_value = splat(0);
  UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
    const SmoothLimit smooth = {lanes(arrays.excess(window.copy(), period, pack)[limit]) + tiles * change[limit],
                                lanes(arrays.top_price(window.copy(), period, pack)[limit]),
                                lanes(arrays.multiplier(window.chain, period, pack)[limit]),
                                arrays.stiffness(period)[limit], arrays.compliance(period)[limit]};
    net_value -= smooth.penalty();
  }
  return net_value * share;
}

// `net_value` holds only the penalties here: the change in cash is known outright.
DEVICE Lanes revalue_period(const LinearEvaluation& evaluation, int period) {
  const Arrays& arrays = evaluation.window.arrays;
  const int chain = evaluation.window.chain;
  Lanes gain = splat(0);
  for (int pack = 0; pack < evaluation.window.launch.packs; ++pack) {
    Lanes change[OUTPUTS];
    load_packs<OUTPUTS>(change, evaluation.change(period, pack));
    const Lanes net_value = penalties_after(evaluation.window, period, pack, change);
    lanes(evaluation.net_value(period)[pack]) = net_value;
    gain += lanes(arrays.weight(chain)[pack]) *
            (net_value - lanes(arrays.net_value(evaluation.window.copy(), period)[pack]) + change[CASH]);
  }
  return gain;
}

// What the changes that the move has been found to make are worth, on the periods' excesses as they are now.
DEVICE double revalue(const LinearEvaluation& evaluation, const Move& move) {
  Lanes gain = splat(0);
  for (int period = move.first; period <= minimum(move.last, evaluation.window.arrays.periods - 1); ++period) {
    if (evaluation.touched.has(period)) gain += revalue_period(evaluation, period);
  }
  return sum_lanes(gain);
}

DEVICE double value_move(const LinearEvaluation& evaluation, Move& move) {
  const Window& window = evaluation.window;
  if (move.reroutes_block()) {
    try_block<-1>(evaluation, move.block, move.first);
    try_block<1>(evaluation, move.block, move.first, move.cluster, move.route);
  } else if (move.neighbourhood() == POLICY_MOVES) {
    try_policy_move(evaluation, move);
  } else {
    prefetch_blocks(window, move);
    for (int index = 0; index < move.size; ++index) {
      const int cell = move.cells[index], block = window.arrays.block_at()[cell];
      try_block<-1>(evaluation, block, window.schedule[cell]);
      try_block<1>(evaluation, block, move.periods[index]);
    }
  }
  hand_on(evaluation, move);
  return revalue(evaluation, move);
}

DEVICE void commit_period(const LinearEvaluation& evaluation, int period) {
  const Arrays& arrays = evaluation.window.arrays;
  for (int pack = 0; pack < evaluation.window.launch.packs; ++pack) {
    Pack* const excess = arrays.excess(evaluation.window.copy(), period, pack);
    UNROLL for (int limit = 0; limit < LIMITS; ++limit) lanes(excess[limit]) +=
        real(evaluation.window.launch.tiles) * lanes(evaluation.change(period, pack)[limit]);
    lanes(arrays.net_value(evaluation.window.copy(), period)[pack]) = lanes(evaluation.net_value(period)[pack]);
  }
}

// The routes' totals are summed from the clusters' when the window closes. The mines' totals cannot be, so they are
// updated here.
DEVICE void commit_totals(const LinearEvaluation& evaluation, const Move& move) {
  const Window& window = evaluation.window;
  const Arrays& arrays = window.arrays;
  for (int period = move.first; period <= minimum(move.last, arrays.periods - 1); ++period) {
    if (evaluation.touched.has(period)) commit_period(evaluation, period);
  }
  if (move.neighbourhood() != SCHEDULE_MOVES || window.launch.defers_totals) return;
  for (int index = 0; index < move.size; ++index) {
    const int cell = move.cells[index], block = arrays.block_at()[cell], mine = mine_of(arrays, cell);
    const int from = window.schedule[cell], to = move.periods[index];
    for (int pack = 0; pack < window.launch.packs; ++pack) {
      if (from < arrays.periods) add_to_mine<-1>(arrays, mine, block, pack, arrays.inflow(window.chain, from, pack));
      if (to < arrays.periods) add_to_mine<1>(arrays, mine, block, pack, arrays.inflow(window.chain, to, pack));
    }
  }
}

DEVICE void open_window(const LinearEvaluation& evaluation) {
  const Arrays& arrays = evaluation.window.arrays;
  const int chain = evaluation.window.chain;
  for (int period = 0; period < arrays.periods; ++period) {
    if (!evaluation.window.owns(period)) continue;
    for (int pack = 0; pack < evaluation.window.launch.packs; ++pack) {
      const FlowInput input = flow_input(arrays, chain, period, pack);
      Lanes stock[room(STOCKS)];
      load_packs<STOCKS>(stock, arrays.stock(chain, period, pack));
      const Pack* const price = arrays.stock_price(chain, period, pack);
      const Pack* const memory_price = memory_prices(arrays, chain, period, pack);
      const int copy = evaluation.window.copy();
      flow_coefficients(input, stock, price, memory_price, arrays.coefficient(copy, period, pack, 0));
      flow_carry_coefficients(input, stock, price, memory_price, arrays.carry_coefficient(copy, period, pack));
      FlowOutput flow;
      flow_forward(input, stock, flow);
      UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
        const SmoothLimit smooth = smooth_limit(arrays, period, arrays.multiplier(chain, period, pack), flow, limit);
        lanes(arrays.excess(evaluation.window.copy(), period, pack)[limit]) = smooth.excess;
        lanes(arrays.top_price(evaluation.window.copy(), period, pack)[limit]) = smooth.top_price;
      }
    }
    evaluation.touch(period);
    revalue_period(evaluation, period);
    commit_period(evaluation, period);
  }
}

DEVICE void close_window(const LinearEvaluation& evaluation) {
  const Window& window = evaluation.window;
  for (int period = 0; period < window.arrays.periods; ++period) {
    if (window.owns(period) && !window.launch.defers_totals)
      route_clusters(window.arrays, window.launch, window.chain, period);
  }
}
