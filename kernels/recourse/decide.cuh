// One period of the operating rule: the shares that make the most of its cash, less its penalties, plus its closing
// states at the rule's prices. A flow that is not linear in the shares takes a series of linear programmes, in which
// each supply moves only within a trust-region radius that shrinks when a step fails or turns back.

// What the limits cost. The rule itself pays their deviation costs, and puts hard limits before everything. A search
// may hold their prices near the multipliers instead, which leaves a real excess for its moves to remove.
struct Charges {
  bool is_exact;
  Lanes lowest[room(LIMITS)], added[room(LIMITS)];  // the highest price is the flow's own cost and `added`
  Lanes margin[room(LIMITS)], size[room(LIMITS)];

  DEVICE bool must_hold(const Workspace& workspace, int limit) const {
    return is_hard(limit) && is_exact && workspace.arrays.hard_cost(workspace.period)[limit] > 0;
  }
};

DEVICE void set_charges(const Workspace& workspace, const Launch& launch, const Pack* multipliers,
                        const FlowOutput& flow, const Rows& rows, const Lanes* gross, Charges& charges) {
  charges.is_exact = launch.leeway == 0;
  UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
    const SmoothLimit smooth = smooth_limit(workspace.arrays, workspace.period, multipliers, flow, limit);
    // A ratio's level says nothing of how far it can move, so its stiffness is no guide.
    const Lanes leeway = is_curved(limit) ? smooth.top_price * truth(rows.range[limit] > splat(0))
                                          : real(launch.leeway) * smooth.stiffness * rows.range[limit];
    const Lanes highest = clamp(smooth.multiplier + leeway, splat(0), smooth.top_price);
    const Lanes rounding = maximum(ROUNDING * gross[limit] - breach_rounding(flow, limit), splat(0));
    charges.lowest[limit] = charges.is_exact ? splat(0) : clamp(smooth.multiplier - leeway, splat(0), highest);
    charges.added[limit] = charges.is_exact ? splat(0) : highest - flow.cost[limit];
    charges.margin[limit] = !is_hard(limit)    ? splat(0)
                            : charges.is_exact ? rounding
                                               : splat(workspace.arrays.margin()[limit]);
    charges.size[limit] = gross[limit];
  }
}

struct Merit {
  Lanes net_value, breach, curved_breach;  // a breach is a sum of shares of the limits' sizes

  // A breach that no choice can mend still differs by its rounding.
  DEVICE Where breaches_as(const Merit& other) const { return absolute(breach - other.breach) <= real(1e-7) * breach; }
  DEVICE Where beats(const Merit& other) const {
    return (breaches_as(other) ? net_value - other.net_value : other.breach - breach) > splat(0);
  }
  DEVICE void take(Where where, const Merit& other) {
    net_value = where ? other.net_value : net_value;
    breach = where ? other.breach : breach;
    curved_breach = where ? other.curved_breach : curved_breach;
  }
};

DEVICE Merit merit_of(const Workspace& workspace, const Charges& charges, const FlowOutput& flow) {
  Merit merit = {flow.cash, splat(0), splat(0)};
  UNROLL for (int i = 0; i < STOCKS; ++i) merit.net_value +=
      lanes(workspace.arrays.workspace_price(workspace.number)[i]) * flow.closing[i];
  UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
    const Lanes excess = flow.value[limit] - flow.level[limit];
    const Lanes aimed = excess + (charges.is_exact ? splat(0) : charges.margin[limit]);
    // A level that is far away would round the rest of the value off.
    const Lanes near = maximum(aimed, real(-4) * charges.size[limit]);
    merit.net_value -= near * (near > splat(0) ? flow.cost[limit] + charges.added[limit] : charges.lowest[limit]);
    if (!charges.must_hold(workspace, limit)) continue;
    const Lanes breach = excess > breach_rounding(flow, limit) ? divide(excess, charges.size[limit]) : splat(0);
    merit.breach += breach;
    if (is_curved(limit)) merit.curved_breach += breach;
  }
  return merit;
}

// `overshoot` is how far beyond its forecast each limit's last step went. A hard one aims that far inside.
DEVICE void price_rows(const Workspace& workspace, const Charges& charges, const FlowOutput& flow,
                       const Lanes* overshoot, Rows& rows) {
  constexpr real FIRST = 1e4;  // a hard limit's range is worth so many times all else that is at stake
  Lanes at_stake = rows.money;
  UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
    rows.excess[limit] = flow.value[limit] - flow.level[limit] + charges.margin[limit] + overshoot[limit];
    rows.lowest[limit] = charges.lowest[limit];
    rows.highest[limit] = maximum(flow.cost[limit] + charges.added[limit], rows.lowest[limit]);
    at_stake += rows.highest[limit] * rows.range[limit];
  }
  UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
    if (charges.must_hold(workspace, limit))
      rows.highest[limit] += divide(FIRST * (at_stake + real(1)), rows.range[limit]);
    rows.range[limit] = rows.highest[limit] > splat(0) ? rows.range[limit] : splat(0);
  }
}

// Even shares among the open choices, so that every flow has a grade to take slopes at.
DEVICE void begin_evenly(const Workspace& workspace, int shut) {
  for (int place = 0; place < workspace.supplies.count; ++place) {
    const int supply = workspace.supplies.listed[place], width = workspace.supplies.width(place);
    int open = 0;
    for (int choice = 0; choice < width; ++choice) open += workspace.is_open(supply, choice, shut);
    UNROLL for (int choice = 0; choice < CHOICES; ++choice) {
      const real share = choice < width && workspace.is_open(supply, choice, shut) ? real(1) / open : 0;
      lanes(workspace.sheet(PRESENT, supply)[choice]) = lanes(workspace.sheet(TRIED, supply)[choice]) = splat(share);
      lanes(workspace.sheet(LAST_STEP, supply)[choice]) = splat(0);
    }
    workspace.radius(place) = splat(1);
  }
}

// Puts the step to the programme's solution on the sheet TRIED, and adds its forecast to the limits' excesses. A supply
// that changes nothing, such as the outflow of an idle plant, stays: its next choice would be a blind one.
DEVICE void step_to_solution(const Workspace& workspace, Lanes* forecast) {
  for (int place = 0; place < workspace.supplies.count; ++place) {
    const int supply = workspace.supplies.listed[place];
    const Pack* const solved = workspace.sheet(SOLVED) + place * CHOICES;
    Lanes effect = splat(IS_RULE_LINEAR), share[room(CHOICES)], total = splat(0);
    for (int choice = 0; !IS_RULE_LINEAR && choice < workspace.supplies.width(place); ++choice) {
      const Column column = workspace.supplies.column(place, choice);
      UNROLL for (int output = 0; output < OUTPUTS; ++output) effect += absolute(lanes(column[output]));
      UNROLL for (int limit = 0; limit < LIMITS; ++limit) forecast[limit] +=
          lanes(solved[choice]) * lanes(column[limit]);
    }
    const Lanes radius = effect > splat(0) ? workspace.radius(place) : splat(0);
    UNROLL for (int choice = 0; choice < CHOICES; ++choice) {
      share[choice] =
          (real(1) - radius) * lanes(workspace.sheet(PRESENT, supply)[choice]) + radius * lanes(solved[choice]);
      total += share[choice] = share[choice] > splat(ROUNDING / 100) ? share[choice] : splat(0);
    }
    UNROLL for (int choice = 0; choice < CHOICES; ++choice) lanes(workspace.sheet(TRIED, supply)[choice]) =
        share[choice] / total;
  }
}

DEVICE void take_sheet(const Workspace& workspace, Where where, int to, int from) {
  for (int place = 0; place < workspace.supplies.count; ++place) {
    const int supply = workspace.supplies.listed[place];
    UNROLL for (int choice = 0; choice < CHOICES; ++choice) {
      Lanes& share = lanes(workspace.sheet(to, supply)[choice]);
      share = where ? lanes(workspace.sheet(from, supply)[choice]) : share;
    }
  }
}

DEVICE void adapt_reaches(const Workspace& workspace, Where is_accepted) {
  for (int place = 0; place < workspace.supplies.count; ++place) {
    const int supply = workspace.supplies.listed[place];
    Lanes agreement = splat(0);
    UNROLL for (int choice = 0; choice < CHOICES; ++choice) {
      const Lanes step =
          lanes(workspace.sheet(TRIED, supply)[choice]) - lanes(workspace.sheet(PRESENT, supply)[choice]);
      Lanes& last = lanes(workspace.sheet(LAST_STEP, supply)[choice]);
      agreement += step * last;
      last = is_accepted ? step : last;
    }
    Lanes& radius = workspace.radius(place);
    radius = is_accepted & (agreement >= splat(0)) ? minimum(real(1.5) * radius, splat(1)) : real(0.4) * radius;
  }
}

// What a step gains, with hard limits at twice their shadow prices: enough to be worth keeping, while a step along a
// curved one, which must leave it a little, can still pay.
DEVICE Lanes gain_of_step(const Workspace& workspace, const Charges& charges, const Rows& rows, const Lanes* prices,
                          const FlowOutput& from, const FlowOutput& to) {
  Lanes gain = merit_of(workspace, charges, to).net_value - merit_of(workspace, charges, from).net_value;
  UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
    if (!charges.must_hold(workspace, limit)) continue;
    const Lanes price = real(2) * prices[limit] + divide(rows.money, rows.range[limit]);
    gain -= price * (maximum(to.value[limit] - to.level[limit], splat(0)) -
                     maximum(from.value[limit] - from.level[limit], splat(0)));
  }
  return gain;
}

DEVICE void take_flow(Where where, FlowOutput& to, const FlowOutput& from) {
  to.cash = where ? from.cash : to.cash;
  UNROLL for (int i = 0; i < STOCKS; ++i) to.closing[i] = where ? from.closing[i] : to.closing[i];
  UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
    to.value[limit] = where ? from.value[limit] : to.value[limit];
    to.level[limit] = where ? from.level[limit] : to.level[limit];
    to.cost[limit] = where ? from.cost[limit] : to.cost[limit];
  }
}

// A hard limit that the period would give anything to ease has no price that can be named.
DEVICE Lanes shadow_price(const Workspace& workspace, const Charges& charges, const Rows& rows, const Lanes* prices,
                          int limit) {
  if (!charges.must_hold(workspace, limit)) return prices[limit];
  const Where is_priceless = (rows.range[limit] > splat(0)) & (prices[limit] > real(0.01) * rows.highest[limit]);
  return is_priceless ? splat(ENDLESS) : prices[limit];
}

// Where the flow is linear but for the tax, LOSSES_PLACE is that of the losses among the states. The first programme
// then guesses that a period is taxed unless it opens with losses, and is the last one if its solution bears that out.
constexpr bool GUESSES_TAX = LOSSES_PLACE != NONE;

DEVICE Lanes has_no_losses(const Lanes* states) { return truth(states[maximum(LOSSES_PLACE, 0)] <= splat(0)); }

DEVICE void fill_columns(const Workspace& workspace, const FlowOutput& flow, bool is_first) {
  Workspace assumed = workspace;
  Lanes stock[room(STOCKS)];
  if constexpr (GUESSES_TAX) {
    UNROLL for (int i = 0; i < STOCKS; ++i) {
      const Lanes forcing = has_no_losses(workspace.stock) > splat(0) ? splat(-ENDLESS) : splat(ENDLESS);
      stock[i] = is_first && i == LOSSES_PLACE ? forcing : workspace.stock[i];
    }
    assumed.stock = stock;
  }
  fill_cluster_columns(assumed);
  fill_stream_columns(assumed, flow);
}

// The best shares so far are on the sheet KEPT.
struct Decision {
  Charges charges;
  Merit merit;
  Lanes* prices;  // of the limits
};

// Searches from even shares, among the choices that `shut` leaves open. Only the lanes that are
// `searching` change their decision.
DEVICE void climb(const Workspace& workspace, const Launch& launch, const Pack* multipliers, int shut, Where searching,
                  Decision& best) {
  constexpr real SETTLED = sizeof(real) == 4 ? 1e-6 : 1e-8;  // of the cash's size
  const Charges& charges = best.charges;
  FlowOutput flow, tried;
  Merit last = {};
  Rows rows;
  Lanes gross[OUTPUTS], forecast[room(LIMITS)], overshoot[room(LIMITS)] = {}, prices[room(LIMITS)];
  UNROLL for (int limit = 0; limit < LIMITS; ++limit) prices[limit] = best.prices[limit];
  begin_evenly(workspace, shut);
  for (int round = 0;; ++round) {
    send(workspace, TRIED);
    flow_forward(workspace.input, workspace.stock, tried);
    if (round == 0) {
      flow = tried;
    } else {
      const Merit merit = merit_of(workspace, charges, tried);
      const Where is_best = searching & merit.beats(best.merit);
      best.merit.take(is_best, merit);
      take_sheet(workspace, is_best, KEPT, TRIED);
      const Lanes gain = gain_of_step(workspace, charges, rows, prices, flow, tried);
      UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
        best.prices[limit] = is_best ? shadow_price(workspace, charges, rows, prices, limit) : best.prices[limit];
        const Lanes beyond = finite_or_zero(tried.value[limit] - tried.level[limit] - forecast[limit]);
        if (charges.must_hold(workspace, limit))
          overshoot[limit] = gain > splat(0) ? maximum(beyond, splat(0)) : real(0.2) * maximum(beyond, splat(0));
      }
      const Where is_mended = (merit.breach == splat(0)) | merit.breaches_as(last);
      searching = searching & (truth(is_mended & (absolute(gain) <= SETTLED * gross[CASH])) == splat(0));
      if (GUESSES_TAX && round == 1)
        searching = searching & (has_no_losses(tried.closing) != has_no_losses(workspace.stock));
      last = merit;
      if (round == launch.rounds || !any_lane(searching)) return;
      adapt_reaches(workspace, gain > splat(0));
      take_sheet(workspace, gain > splat(0), PRESENT, TRIED);
      take_flow(gain > splat(0), flow, tried);
      send(workspace, PRESENT);
    }
    fill_columns(workspace, flow, round == 0);
    centre_columns(workspace, shut, rows, gross);
    if (round == 0 && shut == NONE) {
      set_charges(workspace, launch, multipliers, flow, rows, gross, best.charges);
      best.merit = {splat(-ENDLESS), splat(ENDLESS), splat(0)};
      take_sheet(workspace, searching, KEPT, PRESENT);  // in case no step gives a finite value
    }
    price_rows(workspace, charges, flow, overshoot, rows);
    solve_supplies(workspace.supplies, rows, 50 + 4 * workspace.arrays.supplies, prices, workspace.sheet(SOLVED));
    UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
      forecast[limit] = flow.value[limit] - flow.level[limit];
      const Lanes at_a_bound = rows.excess[limit] > splat(0) ? rows.highest[limit] : rows.lowest[limit];
      prices[limit] = rows.range[limit] > splat(0) ? prices[limit] : at_a_bound;
    }
    step_to_solution(workspace, forecast);
    if constexpr (IS_RULE_LINEAR) {
      take_sheet(workspace, searching, KEPT, TRIED);
      UNROLL for (int limit = 0; limit < LIMITS; ++limit) best.prices[limit] =
          shadow_price(workspace, charges, rows, prices, limit);
      return;
    }
  }
}

// Leaves the decision on the sheet KEPT and as the workspace's input. `prices` come as a guess at the limits' shadow
// prices, and go as those. No slope leads from a feed that is too dirty to an idle plant, so where a hard limit on a
// ratio stays broken, each location is shut in turn. Nor does one lead to a saved fixed cost, so those shutdowns
// follow.
DEVICE void decide(Workspace& workspace, const Launch& launch, const Pack* multipliers, Lanes* prices) {
  Decision best;
  best.prices = prices;
  list_supplies(workspace);
  for (int shut = NONE; shut < (IS_RULE_LINEAR ? 0 : SHUTS); ++shut) {
    const Where searching = (shut == NONE || shut >= LOCATIONS ? splat(1) : best.merit.curved_breach) > splat(0);
    if (any_lane(searching)) climb(workspace, launch, multipliers, shut, searching, best);
  }
  send(workspace, KEPT);
}
