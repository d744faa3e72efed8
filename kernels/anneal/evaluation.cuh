// Valuing a move as a sparse update: only the periods that it touches are copied, changed and run through the flow.
// A change of closing stock is either carried through later periods, which is exact, or priced at its marginal value,
// which leaves the periods independent of each other. Even then, a state that later limits look back on is carried to
// the end of the window.

// One team's copy of the periods that its move touches.
struct Evaluation {
  const Window& window;
  Touched touched;

  DEVICE AmountPack* inflow(int period, int pack) const {
    return window.arrays.evaluation_inflow(window.scratch(), period, pack);
  }
  DEVICE Pack* stock(int period, int pack) const {
    return window.arrays.evaluation_stock(window.scratch(), period, pack);
  }
  DEVICE Pack* net_value(int period) const { return window.arrays.evaluation_net_value(window.scratch(), period); }
  DEVICE real* holdings(int period) const { return window.arrays.evaluation_holdings(window.scratch(), period); }

  DEVICE void touch(int period) const {
    if (!touched.add(period)) return;
    const Arrays& arrays = window.arrays;

    for (int pack = 0; pack < window.launch.packs; ++pack) {
      copy_inflows_read(inflow(period, pack), arrays.inflow(window.chain, period, pack));
    }
    for_each_index(HOLDINGS, [&](int i) { holdings(period)[i] = arrays.holdings(window.chain, period)[i]; });
  }
};

template <int SIGN>
DEVICE void try_block(const Evaluation& evaluation, int cell, int period, int cluster = NONE, int route = 0) {
  const Arrays& arrays = evaluation.window.arrays;
  if (period == arrays.periods) return;
  evaluation.touch(period);
  const int mine = mine_of(arrays, cell), block = arrays.block_at()[cell];
  const Routes routes = routes_of(arrays, evaluation.window.chain, period, block, cluster, route);
  for (int pack = 0; pack < evaluation.window.launch.packs; ++pack) {
    AmountPack* const inflow = evaluation.inflow(period, pack);
    send_block<SIGN>(arrays, evaluation.window.chain, period, block, pack, routes, inflow);
    add_to_mine<SIGN>(arrays, mine, block, pack, inflow);
  }
}

DEVICE void try_schedule_move(const Evaluation& evaluation, const Move& move) {
  prefetch_blocks(evaluation.window, move);
  for (int index = 0; index < move.size; ++index) {
    try_block<-1>(evaluation, move.cells[index], evaluation.window.schedule[move.cells[index]]);
    try_block<1>(evaluation, move.cells[index], move.periods[index]);
  }
}

DEVICE void try_policy_move(const Evaluation& evaluation, const Move& move) {
  const Window& window = evaluation.window;
  const int period = move.first, old_route = window.arrays.policy(window.chain, period)[move.cluster];
  evaluation.touch(period);
  for (int pack = 0; pack < window.launch.packs; ++pack) {
    const AmountPack* const total = window.arrays.cluster_total(window.chain, period, pack, move.cluster);
    AmountPack* const inflow = evaluation.inflow(period, pack);
    UNROLL for (int i = 0; i < ROUTED; ++i) {
      lanes(inflow[old_route * ATTRIBUTES + i]) -= lanes(total[i]);
      lanes(inflow[move.route * ATTRIBUTES + i]) += lanes(total[i]);
    }
  }
}

// Returns what the units cost.
DEVICE double try_purchase(const Evaluation& evaluation, int option, int bought, int units) {
  if (bought == NONE) return 0;
  const Arrays& arrays = evaluation.window.arrays;
  const real *const serves = arrays.serves(option, bought), *const written_off = arrays.written_off(option, bought);
  for (int period = 0; period < arrays.periods; ++period) {
    if (serves[period] == 0 && written_off[period] == 0) continue;
    evaluation.touch(period);
    real* const holdings = evaluation.holdings(period);
    set(holdings[option], holdings[option] + units * serves[period]);
    if (HOLDINGS > OPTIONS) set(holdings[OPTIONS], holdings[OPTIONS] + units * written_off[period]);
  }
  return units * arrays.purchase_cost(option)[bought];
}

// Soft limits make a period look easy to do without, and once it is idle no move of a few blocks pays its fixed cost.
// So on smooth limits, the last rock of a mine or a plant stays.
DEVICE Lanes cost_of_idling(const FlowInput& before, const FlowInput& after, const Lanes* stock) {
  Lanes idle_before, idle_after;
  flow_idle_sites(before, stock, idle_before);
  flow_idle_sites(after, stock, idle_after);
  return truth(idle_after > idle_before) * real(1e30);
}

// Runs one copied period through the flow. Returns whether its closing stock must be carried into the next.
DEVICE bool revalue_period(const Evaluation& evaluation, int period, bool is_carried, Lanes& gain) {
  const Arrays& arrays = evaluation.window.arrays;
  const Launch& launch = evaluation.window.launch;
  const int chain = evaluation.window.chain;
  const bool hands_on = evaluation.window.hands_on(period);
  Lanes stock_change = splat(0);
  for (int pack = 0; pack < launch.packs; ++pack) {
    FlowInput input = flow_input(arrays, chain, period, pack);
    input.inflow = evaluation.inflow(period, pack);
    input.holdings = evaluation.holdings(period);
    Lanes stock[room(STOCKS)];
    load_packs<STOCKS>(stock, is_carried ? evaluation.stock(period, pack) : arrays.stock(chain, period, pack));
    FlowOutput flow;
    flow_forward(input, stock, flow);
    Lanes net_value = launch.smooth ? smooth_net_value(arrays, period, flow, arrays.multiplier(chain, period, pack))
                                    : exact_net_value(arrays, period, flow);
    const Pack* const old_closing = arrays.stock(chain, period + 1, pack);
    if (launch.carry) {
      store_packs<STOCKS>(evaluation.stock(period + 1, pack), flow.closing);
      UNROLL for (int i = 0; i < STOCKS; ++i) stock_change += absolute(flow.closing[i] - lanes(old_closing[i]));
    } else {
      const Pack* const price = arrays.stock_price(chain, period, pack);
      const Pack* const memory_price = memory_prices(arrays, chain, period, pack);
      Lanes sums[4] = {};  // one sum would wait on its own additions
      UNROLL for (int i = 0; i < STOCKS; ++i) {
        const Lanes change = flow.closing[i] - lanes(old_closing[i]);
        const bool is_handed_on = hands_on && is_carried_state(i);
        if (hands_on)
          lanes(evaluation.stock(period + 1, pack)[i]) = is_handed_on ? flow.closing[i] : lanes(old_closing[i]);
        if (is_handed_on) {
          stock_change += absolute(change);
        } else {
          sums[i % 4] += lanes((i < PILE_STOCKS ? price : memory_price)[i]) * change;
        }
      }
      net_value += (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }
    lanes(evaluation.net_value(period)[pack]) = net_value;
    if (HAS_SPANS && launch.smooth) net_value -= cost_of_idling(flow_input(arrays, chain, period, pack), input, stock);
    // The difference comes before the sum: float32 would lose a block's gain in a sum over scenarios.
    gain += lanes(arrays.weight(chain)[pack]) * (net_value - lanes(arrays.net_value(chain, period)[pack]));
  }
  return (launch.carry || hands_on) && any_lane(stock_change != splat(0));
}

// The change in the objective over the copied periods. Carried stock lengthens the move's span.
DEVICE double revalue(const Evaluation& evaluation, Move& move) {
  Lanes gain = splat(0);
  bool is_carried = false;
  for (int period = move.first; period < evaluation.window.arrays.periods && (period <= move.last || is_carried);
       ++period) {
    if (!is_carried && !evaluation.touched.has(period)) continue;
    evaluation.touch(period);
    move.span(period);
    is_carried = revalue_period(evaluation, period, is_carried, gain);
  }
  return sum_lanes(gain);
}

DEVICE double value_move(const Evaluation& evaluation, Move& move) {
  double spending = 0;
  if (move.neighbourhood() == SCHEDULE_MOVES) {
    try_schedule_move(evaluation, move);
  } else if (move.reroutes_block()) {
    const int cell = evaluation.window.arrays.cell()[move.block];
    try_block<-1>(evaluation, cell, move.first);
    try_block<1>(evaluation, cell, move.first, move.cluster, move.route);
  } else if (move.neighbourhood() == POLICY_MOVES) {
    try_policy_move(evaluation, move);
  } else {
    spending += try_purchase(evaluation, move.option, move.added_in, move.added);
    spending += try_purchase(evaluation, move.taken_option, move.taken_from, -1);
  }
  return revalue(evaluation, move) - spending;
}

DEVICE void commit_totals(const Evaluation& evaluation, const Move& move) {
  const Arrays& arrays = evaluation.window.arrays;
  const int chain = evaluation.window.chain;
  for (int period = move.first; period <= minimum(move.last, arrays.periods - 1); ++period) {
    if (!evaluation.touched.has(period)) continue;
    for (int pack = 0; pack < evaluation.window.launch.packs; ++pack) {
      copy_inflows_read(arrays.inflow(chain, period, pack), evaluation.inflow(period, pack));
      lanes(arrays.net_value(chain, period)[pack]) = lanes(evaluation.net_value(period)[pack]);
      if (evaluation.window.launch.carry || evaluation.window.hands_on(period)) {
        copy_packs<STOCKS>(arrays.stock(chain, period + 1, pack), evaluation.stock(period + 1, pack));
      }
    }
    for_each_index(HOLDINGS, [&](int i) { arrays.holdings(chain, period)[i] = evaluation.holdings(period)[i]; });
  }
}

// Sets each period's value, and its stock if that is carried, by committing an empty move over the whole window.
DEVICE void open_window(const Evaluation& evaluation) {
  Move move = {};
  move.last = evaluation.window.arrays.periods - 1;
  for (int period = 0; period <= move.last; ++period) {
    if (evaluation.window.owns(period)) evaluation.touch(period);
  }
  revalue(evaluation, move);
  commit_totals(evaluation, move);
}

DEVICE void close_window(const Evaluation&) {}
