// The operating rule over the whole horizon, and the marginal values of stock from which its prices are learned.

// Gives the chain the workspace's decision. Moves need a route for a cluster that holds nothing yet, so that gets the
// one that is best for its typical block.
DEVICE void keep_decision(const Workspace& workspace, int chain, int pack, const FlowOutput& flow,
                          const Lanes* prices) {
  const Arrays& arrays = workspace.arrays;
  const int period = workspace.period;
  Lanes priced_value_of[ROUTES][room(ROUTED)] = {}, factor[OUTPUTS];
  factor[CASH] = splat(1);
  UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
    const Lanes shadow_price = clamp(prices[limit], splat(0), flow.cost[limit] + arrays.hard_cost(period)[limit]);
    lanes(arrays.shadow_price(chain, period, pack)[limit]) = shadow_price;
    factor[limit] = -shadow_price;
  }
  for (int route = 0; route < ROUTES; ++route) {
    UNROLL for (int term = 0; term < TERMS; ++term) {
      if (term_attribute(term) >= ROUTED || term_output(term) >= OUTPUTS) continue;
      priced_value_of[route][term_attribute(term)] +=
          factor[term_output(term)] * lanes(arrays.workspace_coefficient(workspace.number, route)[term]);
    }
  }
  for (int cluster = 0; cluster < arrays.clusters; ++cluster) {
    const Where holds_any = is_mined(workspace.totals + cluster * ROUTED);
    const Pack* const decided = workspace.sheet(KEPT, cluster);
    Lanes best = splat(-ENDLESS), main = splat(0), main_route = splat(arrays.route_choice(cluster)[0]);
    for (int choice = 0; choice < arrays.supply_choices()[cluster]; ++choice) {
      const int route = arrays.route_choice(cluster)[choice];
      Lanes typical = splat(0);
      UNROLL for (int i = 0; i < ROUTED; ++i) typical += priced_value_of[route][i] * arrays.typical_block(cluster)[i];
      const Lanes rank = holds_any ? lanes(decided[choice]) : typical;
      main = rank >= best ? splat(choice) : main;
      main_route = rank >= best ? splat(route) : main_route;
      best = maximum(rank, best);
    }
    lanes(arrays.main_route(chain, period, pack)[cluster]) = main_route;
    UNROLL for (int choice = 0; choice < CHOICES; ++choice) {
      lanes(arrays.route_share(chain, period, pack, cluster)[choice]) =
          holds_any ? lanes(decided[choice]) : truth(main == splat(choice));
    }
  }
  // The first scenario's routes stand for the policy, where the search needs one to linearize a study about.
  const MainRoutes first = {arrays.main_route(chain, period, 0)};
  for_each_index(pack == 0 ? arrays.clusters : 0,
                 [&](int cluster) { arrays.policy(chain, period)[cluster] = first.of(cluster, 0); });
  copy_packs<INFLOWS>(arrays.inflow(chain, period, pack), workspace.input.inflow);
  copy_packs<STREAMS>(arrays.share(chain, period, pack), workspace.input.share);
}

// A period sees its own totals and constants, its opening stock, and as a guess the last period's shadow prices.
// A task per chain and pack, which keeps the decisions. Or with particles, a task per particle and pack: each has
// factors on the first chain's prices of stock, and keeps only its objectives before purchases.
// With `by_period`, a task per chain, period and pack: each takes its opening stock and its guess as the chain has
// them.
DEVICE void operate(const Arrays& arrays, const Launch& launch, int task) {
  const bool by_period = IN_ROUNDS && launch.by_period;
  const int slices = by_period ? arrays.periods : 1, member = task / launch.packs / slices, pack = task % launch.packs;
  const Slice periods(arrays.periods, task / launch.packs % slices, slices);
  const int chain = launch.first_chain + (launch.particles ? 0 : member);
  Lanes stock[room(STOCKS)], prices[room(LIMITS)] = {}, objective = splat(0);
  load_initial_stock(arrays, stock);
  if (by_period) load_packs<STOCKS>(stock, arrays.stock(chain, periods.first, pack));
  for (int period = periods.first; period < periods.first + periods.size; ++period) {
    Workspace workspace = {arrays,
                           task,
                           period,
                           arrays.cluster_total(chain, period, pack, 0),
                           stock,
                           flow_input(arrays, chain, period, pack),
                           {arrays.workspace_column(task, 0, 0), arrays.workspace_key(task),
                            arrays.workspace_supply(task), arrays.supply_choices(), arrays.supplies * CHOICES, 0}};
    copy_packs<INFLOWS>(arrays.workspace_inflow(task),
                        workspace.input.inflow);  // for what counts only as a mine's total
    workspace.input.inflow = arrays.workspace_inflow(task);
    workspace.input.share = arrays.workspace_stream(task);
    for (int i = 0; i < STOCKS; ++i) {
      const real factor = launch.particles ? arrays.price_factor(member, period)[i] : 1;
      lanes(arrays.workspace_price(task)[i]) = factor * lanes(arrays.stock_price(chain, period, pack)[i]);
    }
    if (launch.leeway > 0 || by_period) load_packs<LIMITS>(prices, arrays.shadow_price(chain, period, pack));
    decide(workspace, launch, arrays.multiplier(chain, period, pack), prices);
    FlowOutput flow;
    flow_forward(workspace.input, stock, flow);
    objective += exact_net_value(arrays, period, flow);
    if (!launch.particles) keep_decision(workspace, chain, pack, flow, prices);
    carry(flow, stock);
    if (!launch.particles && !by_period) store_packs<STOCKS>(arrays.stock(chain, period + 1, pack), stock);
    UNROLL for (int limit = 0; limit < LIMITS; ++limit) prices[limit] *= arrays.next_discount()[period];
  }
  if (launch.particles) lanes(arrays.fitness(member)[pack]) = objective;
}
KERNEL(operate)

// An empty stockpile has no shares that mean anything, so it gets those that are best for a trace of its typical
// rock. That must leave in the last period: were it worth nothing, no richer rock would ever be drawn to the pile.
DEVICE void choose_for_empty_piles(const Lanes* held, const Lanes* gradient, bool is_last, Pack* shares) {
  UNROLL for (int split = 0; split < SPLITS; ++split) {
    if (!is_stockpile(split)) continue;
    Lanes best = splat(-ENDLESS), chosen = splat(0);
    UNROLL for (int i = split_start(split); i < split_start(split + 1); ++i) {
      if (is_last && i == split_start(split + 1) - 1) continue;
      chosen = gradient[i] >= best ? splat(i) : chosen;
      best = maximum(gradient[i], best);
    }
    UNROLL for (int i = split_start(split); i < split_start(split + 1); ++i) {
      lanes(shares[i]) = held[split] > splat(0) ? lanes(shares[i]) : truth(chosen == splat(i));
    }
  }
}

// A backward pass over the decisions that `operate` kept, with the limits at their shadow prices. It also moves the
// multipliers towards those. A task per chain and pack.
DEVICE void value_stock(const Arrays& arrays, const Launch& launch, int task) {
  const int chain = launch.first_chain + task / launch.packs, pack = task % launch.packs;
  FlowOutput seed;
  UNROLL for (int i = 0; i < STOCKS; ++i) seed.closing[i] = splat(0);
  for (int period = arrays.periods - 1; period >= 0; --period) {
    store_packs<STOCKS>(arrays.stock_value(chain, period, pack), seed.closing);
    const FlowInput input = flow_input(arrays, chain, period, pack);
    Lanes stock[room(STOCKS)], by_stock[room(STOCKS)], by_share[room(STREAMS)], held[room(SPLITS)] = {};
    load_packs<STOCKS>(stock, arrays.stock(chain, period, pack));
    FlowOutput flow;
    flow_forward(input, stock, flow);
    seed_limits(arrays, period, flow, arrays.shadow_price(chain, period, pack), seed);
    Lanes barred[room(STREAMS)];
    flow_barred(input, stock, barred);
    UNROLL for (int i = 0; i < STOCKS; ++i) {
      if (stock_split(i) != NONE) held[stock_split(i)] += absolute(stock[i]);
      stock[i] += real(1e-3) * arrays.typical_stock()[i];
    }
    for (int pass = 0; pass < 2; ++pass) {
      flow_backward(input, stock, seed, by_stock, by_share);
      UNROLL for (int i = 0; i < STREAMS; ++i) by_share[i] = barred[i] > splat(0) ? splat(-ENDLESS) : by_share[i];
      if (pass == 0)
        choose_for_empty_piles(held, by_share, period == arrays.periods - 1, arrays.share(chain, period, pack));
    }
    UNROLL for (int i = 0; i < STOCKS; ++i) seed.closing[i] = by_stock[i];
    move_multipliers(launch, seed, arrays.multiplier(chain, period, pack));
  }
}
KERNEL(value_stock)
