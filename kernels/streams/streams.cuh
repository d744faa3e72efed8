// Passes over the whole horizon: forward for stock and the objective, backward for marginal values and for gradient
// steps on the streams. Given the other decisions, each scenario is a problem of its own.

struct Score {
  Lanes objective, breach;
};

DEVICE Score run_forward(const Arrays& arrays, int chain, int pack) {
  Score score = {splat(0), splat(0)};
  Lanes stock[room(STOCKS)];
  load_initial_stock(arrays, stock);
  for (int period = 0; period < arrays.periods; ++period) {
    store_packs<STOCKS>(arrays.stock(chain, period, pack), stock);
    FlowOutput flow;
    flow_forward(flow_input(arrays, chain, period, pack), stock, flow);
    score.objective += exact_net_value(arrays, period, flow);
    score.breach += breach_cost(arrays, period, flow);
    carry(flow, stock);
  }
  store_packs<STOCKS>(arrays.stock(chain, arrays.periods, pack), stock);
  return score;
}

// Resilient propagation: a share moves towards the better side by a step that grows until the side changes. It needs
// no scale, and that of a share's gradient varies with the stockpile's size by many orders.
DEVICE void step_shares(const Lanes* gradient, real smallest, Pack* shares, Pack* steps) {
  constexpr real GROW = 1.2, SHRINK = 0.5, AT_REST = 1e-3, LARGEST = 0.1;
  Lanes share[room(STREAMS)];
  load_packs<STREAMS>(share, shares);
  UNROLL for (int split = 0; split < SPLITS; ++split) {
    UNROLL for (int i = split_start(split); i < split_start(split + 1); ++i) {
      Lanes advantage = splat(0);
      UNROLL for (int other = split_start(split); other < split_start(split + 1); ++other) {
        if (other != i) advantage += lanes(shares[other]) * (gradient[i] - gradient[other]);
      }
      const Lanes side = truth(advantage > splat(0)) - truth(advantage < splat(0)) * truth(share[i] > splat(0));
      const Lanes last = lanes(steps[i]);
      const Lanes size = absolute(last) * (side * last > splat(0) ? splat(GROW) : splat(SHRINK));
      const Lanes step = side * (last == splat(0) ? splat(AT_REST) : clamp(size, splat(smallest), splat(LARGEST)));
      lanes(steps[i]) = step;
      share[i] += step;
    }
  }
  normalize_shares(share);
  store_packs<STREAMS>(shares, share);
}

// No slope shows the fixed cost that the first tonne would bring, so a stream to an idle plant stays shut.
DEVICE void keep_shut(const FlowInput& input, const Lanes* stock, Lanes* gradient) {
  if constexpr (HAS_SHUTDOWNS) {
    Lanes barred[room(STREAMS)];
    flow_barred(input, stock, barred);
    UNROLL for (int i = 0; i < STREAMS; ++i) {
      gradient[i] = barred[i] * truth(lanes(input.share[i]) == splat(0)) > splat(0) ? splat(real(-1e30)) : gradient[i];
    }
  }
}

// The gradient of the smooth value with respect to the flow's outputs.
DEVICE void seed_limits(const Arrays& arrays, int period, const FlowOutput& flow, const Pack* multipliers,
                        FlowOutput& seed) {
  seed.cash = seed.bookings = splat(1);
  UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
    const SmoothLimit smooth = smooth_limit(arrays, period, multipliers, flow, limit);
    seed.value[limit] = -smooth.price();
    seed.level[limit] = smooth.price();
    seed.cost[limit] = -maximum(smooth.excess - (smooth.price() - smooth.multiplier) * smooth.compliance, splat(0));
  }
}

DEVICE void move_multipliers(const Launch& launch, const FlowOutput& seed, Pack* multipliers) {
  UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
    lanes(multipliers[limit]) += real(launch.multiplier_rate) * (seed.level[limit] - lanes(multipliers[limit]));
  }
}

// The multipliers and the stock prices move part of the way to this pass's marginal values. Taken whole,
// those would make every period swing between stockpiling and not at once.
// `seed.closing` comes with the marginal values of the closing stock, and leaves with those of the opening stock.
DEVICE void step_period(const Arrays& arrays, const Launch& launch, int chain, int period, int pack, FlowOutput& flow,
                        FlowOutput& seed) {
  Pack* const prices = arrays.stock_price(chain, period, pack);
  UNROLL for (int i = 0; i < STOCKS; ++i) lanes(prices[i]) +=
      (i < PILE_STOCKS ? real(launch.price_rate) : real(1)) * (seed.closing[i] - lanes(prices[i]));
  const FlowInput input = flow_input(arrays, chain, period, pack);
  Pack* const multipliers = arrays.multiplier(chain, period, pack);
  Lanes stock[room(STOCKS)], stock_gradient[room(STOCKS)], share_gradient[room(STREAMS)];
  load_packs<STOCKS>(stock, arrays.stock(chain, period, pack));
  flow_forward(input, stock, flow);
  seed_limits(arrays, period, flow, multipliers, seed);
  flow_backward(input, stock, seed, stock_gradient, share_gradient);
  UNROLL for (int i = 0; i < STOCKS; ++i) seed.closing[i] = stock_gradient[i];
  keep_shut(input, stock, share_gradient);
  step_shares(share_gradient, launch.smallest_step, arrays.share(chain, period, pack),
              arrays.step(chain, period, pack));
  move_multipliers(launch, seed, multipliers);
  if (IN_ROUNDS) store_packs<STOCKS>(arrays.stock_gradient(chain, period, pack), seed.closing);
}

DEVICE void run_backward(const Arrays& arrays, const Launch& launch, int chain, int pack) {
  FlowOutput flow, seed;
  UNROLL for (int i = 0; i < STOCKS; ++i) seed.closing[i] = splat(0);
  for (int period = arrays.periods - 1; period >= 0; --period)
    step_period(arrays, launch, chain, period, pack, flow, seed);
}

// What is the same in every scenario: purchases, and the costs of scattered blocks and of departure.
DEVICE double spending(const Arrays& arrays, int chain) {
  double total = 0;
  const auto departure = [&](int block) {
    return departure_cost(arrays, block, arrays.schedule(chain)[arrays.cell()[block]]);
  };
  for_each_match(
      HAS_DEPARTURE ? arrays.departing_blocks : 0, [&](int block) { return departure(block) > 0; },
      [&](int block) {
        total += departure(block);
        return true;
      });
  for (int period = 0; WIDTH_REACH && period < arrays.periods; ++period)
    total += double(arrays.apart_cost()[period]) * arrays.apart(chain)[period];
  for (int option = 0; option < OPTIONS; ++option) {
    for (int bought = 0; bought <= arrays.periods; ++bought) {
      total += arrays.purchase_cost(option)[bought] * arrays.purchases(chain, option)[bought];
    }
  }
  return total;
}

// Takes `launch.steps` gradient steps, and leaves stock and the score up to date. With `keep_best` each
// scenario ends on the best shares that it saw, by the exact objective. On a GPU a launch is one pass, and
// stream_steps.cuh takes some of the steps. A task per chain and pack.
DEVICE void tune_streams(const Arrays& arrays, const Launch& launch, int task) {
  const int chain = launch.first_chain + task / launch.packs, pack = task % launch.packs;
  const int passes = launch.steps + 1 + launch.keep_best;
  Score score;
  Lanes best = launch.first_pass ? lanes(arrays.kept_score(chain)[pack]) : splat(real(-1e38));
  for (int pass = launch.first_pass; pass < launch.end_pass; ++pass) {
    const bool is_last = pass == passes - 1;
    for (int period = 0; launch.keep_best && is_last && period < arrays.periods; ++period) {
      take_shares(best > splat(real(-1e38)), arrays.share(chain, period, pack), arrays.kept_share(chain, period, pack));
    }
    score = run_forward(arrays, chain, pack);
    const auto improved = score.objective > best;
    if (launch.keep_best && any_lane(improved)) {
      best = improved ? score.objective : best;
      for (int period = 0; period < arrays.periods; ++period) {
        take_shares(improved, arrays.kept_share(chain, period, pack), arrays.share(chain, period, pack));
      }
    }
    if (pass < launch.steps) run_backward(arrays, launch, chain, pack);
  }
  lanes(arrays.kept_score(chain)[pack]) = best;
  lanes(arrays.scenario_score(chain)[pack]) = score.objective;
  const Lanes weight = lanes(arrays.weight(chain)[pack]);
  set(arrays.score(chain, pack)[0], sum_lanes(weight * score.objective) - (pack == 0 ? spending(arrays, chain) : 0));
  set(arrays.score(chain, pack)[1], sum_lanes(weight * score.breach));
}
KERNEL(tune_streams)
