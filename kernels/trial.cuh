// Valuing a move as a sparse update: only the periods that it touches are copied, changed and run through the flow.
// A change of closing stock is either carried through later periods, which is exact, or priced at its marginal value,
// which leaves the periods independent of each other.

// One warp's copy of the periods that its move touches.
struct Trial {
  const Window& window;
  int* touched;  // per period, the stamp of the last move that copied it
  int stamp;

  DEVICE bool touches(int period) const { return touched[period] == stamp; }
  DEVICE AmountPack* inflow(int period, int pack) const {
    return window.arrays.trial_inflow(window.chain, window.warp, period, pack);
  }
  DEVICE Pack* stock(int period, int pack) const {
    return window.arrays.trial_stock(window.chain, window.warp, period, pack);
  }
  DEVICE Pack* worth(int period) const { return window.arrays.trial_worth(window.chain, window.warp, period); }
  DEVICE real* units(int period) const { return window.arrays.trial_units(window.chain, window.warp, period); }

  DEVICE void touch(int period) const {
    if (touches(period)) return;
    const Arrays& arrays = window.arrays;
    set(touched[period], stamp);
    for (int pack = 0; pack < window.launch.packs; ++pack) {
      copy_packs<INFLOWS>(inflow(period, pack), arrays.inflow(window.chain, period, pack));
    }
    for_each_index(OPTIONS, [&](int option) { units(period)[option] = arrays.units(window.chain, period)[option]; });
  }
};

DEVICE void try_block(const Trial& trial, int block, int period, int sign) {
  const Window& window = trial.window;
  if (period == window.arrays.periods) return;
  trial.touch(period);
  const int* const policy = window.arrays.policy(window.chain, period);
  for (int pack = 0; pack < window.launch.packs; ++pack) {
    add_to_routes(window.arrays, policy, block, pack, sign, trial.inflow(period, pack));
  }
}

DEVICE void try_schedule_move(const Trial& trial, const Move& move) {
  const Arrays& arrays = trial.window.arrays;
  const auto fetch = [&](int index) {
    prefetch(arrays.membership(move.blocks[index]), sizeof(ClusterPack) * trial.window.launch.packs);
    prefetch(arrays.amounts(move.blocks[index], 0), sizeof(AmountPack) * ATTRIBUTES * trial.window.launch.packs);
  };
  fetch(0);
  for (int index = 0; index < move.size; ++index) {
    if (index + 1 < move.size) fetch(index + 1);
    try_block(trial, move.blocks[index], trial.window.schedule[move.blocks[index]], -1);
    try_block(trial, move.blocks[index], move.periods[index], 1);
  }
}

DEVICE void try_policy_move(const Trial& trial, const Move& move) {
  const Window& window = trial.window;
  const int period = move.first, old_route = window.arrays.policy(window.chain, period)[move.cluster];
  trial.touch(period);
  for (int pack = 0; pack < window.launch.packs; ++pack) {
    const AmountPack* const total = window.arrays.cluster_total(window.chain, period, pack, move.cluster);
    add_cluster_to_route(total, old_route, -1, trial.inflow(period, pack));
    add_cluster_to_route(total, move.route, 1, trial.inflow(period, pack));
  }
}

// Returns what the units cost.
DEVICE double try_purchase(const Trial& trial, int option, int bought, int units) {
  if (bought == NONE) return 0;
  const Arrays& arrays = trial.window.arrays;
  const int start = first_period_served(arrays, option, bought);
  for (int period = maximum(start, 0); period < minimum(start + arrays.life()[option], arrays.periods); ++period) {
    trial.touch(period);
    set(trial.units(period)[option], trial.units(period)[option] + units);
  }
  return units * arrays.purchase_cost(option)[bought];
}

// Runs one copied period through the flow. Returns whether its closing stock must be carried into the next.
DEVICE bool revalue_period(const Trial& trial, int period, bool is_carried, Lanes& gain) {
  const Arrays& arrays = trial.window.arrays;
  const Launch& launch = trial.window.launch;
  const int chain = trial.window.chain;
  Lanes stock_change = splat(0);
  for (int pack = 0; pack < launch.packs; ++pack) {
    FlowInput input = flow_input(arrays, chain, period, pack);
    input.inflow = trial.inflow(period, pack);
    input.units = trial.units(period);
    Lanes stock[room(STOCKS)];
    load_packs<STOCKS>(stock, is_carried ? trial.stock(period, pack) : arrays.stock(chain, period, pack));
    FlowOutput flow;
    flow_forward(input, stock, flow);
    Lanes worth = launch.smooth ? smooth_worth(arrays, period, flow, arrays.multiplier(chain, period, pack))
                                : exact_worth(arrays, period, flow);
    const Pack* const old_closing = arrays.stock(chain, period + 1, pack);
    if (launch.carry) {
      store_packs<STOCKS>(trial.stock(period + 1, pack), flow.closing);
      UNROLL for (int i = 0; i < STOCKS; ++i) stock_change += absolute(flow.closing[i] - lanes(old_closing[i]));
    } else {
      const Pack* const price = arrays.stock_price(chain, period, pack);
      Lanes stock_worth = splat(0);
      UNROLL for (int i = 0; i < STOCKS; ++i) stock_worth +=
          lanes(price[i]) * (flow.closing[i] - lanes(old_closing[i]));
      worth += stock_worth;
    }
    lanes(trial.worth(period)[pack]) = worth;
    // The difference comes before the sum: float32 would lose a block's gain in a sum over scenarios.
    gain += lanes(arrays.weight()[pack]) * (worth - lanes(arrays.worth(chain, period)[pack]));
  }
  return launch.carry && any_lane(stock_change != splat(0));
}

// The change in the objective over the copied periods. Carried stock lengthens the move's span.
DEVICE double revalue(const Trial& trial, Move& move) {
  Lanes gain = splat(0);
  bool is_carried = false;
  for (int period = move.first; period < trial.window.arrays.periods && (period <= move.last || is_carried); ++period) {
    if (!is_carried && !trial.touches(period)) continue;
    trial.touch(period);
    move.span(period);
    is_carried = revalue_period(trial, period, is_carried, gain);
  }
  return sum_lanes(gain);
}

// Makes the change in the trial's copies. Returns what it costs in purchases.
DEVICE double try_move(const Trial& trial, const Move& move) {
  switch (move.neighbourhood()) {
    case SCHEDULE_MOVES:
      try_schedule_move(trial, move);
      return 0;
    case POLICY_MOVES:
      try_policy_move(trial, move);
      return 0;
    default:
      const double cost = try_purchase(trial, move.option, move.added_in, move.added);
      return cost + try_purchase(trial, move.option, move.taken_from, -1);
  }
}

DEVICE void commit_periods(const Trial& trial, const Move& move) {
  const Arrays& arrays = trial.window.arrays;
  const int chain = trial.window.chain;
  for (int period = move.first; period <= minimum(move.last, arrays.periods - 1); ++period) {
    if (!trial.touches(period)) continue;
    for (int pack = 0; pack < trial.window.launch.packs; ++pack) {
      copy_packs<INFLOWS>(arrays.inflow(chain, period, pack), trial.inflow(period, pack));
      lanes(arrays.worth(chain, period)[pack]) = lanes(trial.worth(period)[pack]);
      if (trial.window.launch.carry) {
        copy_packs<STOCKS>(arrays.stock(chain, period + 1, pack), trial.stock(period + 1, pack));
      }
    }
    for_each_index(OPTIONS, [&](int option) { arrays.units(chain, period)[option] = trial.units(period)[option]; });
  }
}

DEVICE void commit_decisions(const Window& window, const Move& move) {
  const Arrays& arrays = window.arrays;
  if (move.neighbourhood() == POLICY_MOVES) {
    set(arrays.policy(window.chain, move.first)[move.cluster], move.route);
  } else if (move.neighbourhood() == PURCHASE_MOVES) {
    int* const bought = arrays.purchases(window.chain, move.option);
    set(bought[move.added_in], bought[move.added_in] + move.added);
    if (move.taken_from != NONE) set(bought[move.taken_from], bought[move.taken_from] - 1);
  } else {
    for (int index = 0; index < move.size; ++index) {
      const int block = move.blocks[index], from = window.schedule[block], to = move.periods[index];
      for (int pack = 0; pack < window.launch.packs; ++pack) {
        if (from < arrays.periods) add_to_clusters(arrays, window.chain, from, block, pack, -1);
        if (to < arrays.periods) add_to_clusters(arrays, window.chain, to, block, pack, 1);
      }
      set(window.schedule[block], to);
    }
  }
}
