// What a period's flow is worth: its cash less its deviations (equations 1, 10 and 11).

DEVICE FlowInput flow_input(const Arrays& arrays, int chain, int period, int pack) {
  return {arrays.parameter(period),       arrays.path_parameter(period, pack), arrays.quantum(),
          arrays.holdings(chain, period), arrays.inflow(chain, period, pack),  arrays.share(chain, period, pack)};
}

DEVICE void load_initial_stock(const Arrays& arrays, Lanes* stock) {
  UNROLL for (int i = 0; i < STOCKS; ++i) stock[i] = splat(arrays.first_state()[i]);
}

// Opens the next period with this one's closing stock.
DEVICE void carry(const FlowOutput& flow, Lanes* stock) {
  UNROLL for (int i = 0; i < STOCKS; ++i) stock[i] = flow.closing[i];
}

// The excess that does not count as a breach.
DEVICE Lanes breach_rounding(const FlowOutput& flow, int limit) {
  return real(1e-10) * maximum(absolute(flow.level[limit]), splat(1));
}

// What broken hard limits cost. The step makes the smallest breach worse than any slack near it.
DEVICE Lanes breach_cost(const Arrays& arrays, int period, const FlowOutput& flow) {
  Lanes cost = splat(0);
  UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
    if (!is_hard(limit)) continue;
    const Lanes excess = flow.value[limit] - flow.level[limit];
    const Lanes charge = arrays.hard_cost(period)[limit] * (excess + arrays.hard_step()[limit]);
    cost += excess > breach_rounding(flow, limit) ? charge : splat(0);
  }
  return cost;
}

DEVICE Lanes exact_net_value(const Arrays& arrays, int period, const FlowOutput& flow) {
  Lanes net_value = flow.all_cash() - breach_cost(arrays, period, flow);
  UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
    net_value -= flow.cost[limit] * maximum(flow.value[limit] - flow.level[limit], splat(0));
  }
  return net_value;
}

// One limit under the augmented Lagrangian, which rounds off the penalty's kink. The slope there is the limit's shadow
// price, which is what a move should pay for capacity once the streams have made room for it.
struct SmoothLimit {
  Lanes excess, top_price, multiplier;
  real stiffness, compliance;

  DEVICE Lanes price() const { return clamp(multiplier + stiffness * excess, splat(0), top_price); }
  DEVICE Lanes penalty() const {
    const Lanes shift = price() - multiplier;
    return price() * excess - real(0.5) * compliance * shift * shift;
  }
};

// Annealing hovers around the level that it aims at, so it aims a margin inside a hard limit.
DEVICE SmoothLimit smooth_limit(const Arrays& arrays, int period, const Pack* multipliers, const FlowOutput& flow,
                                int limit) {
  const Lanes excess = flow.value[limit] - flow.level[limit];
  return {is_hard(limit) ? excess + arrays.margin()[limit] : excess, flow.cost[limit] + arrays.hard_cost(period)[limit],
          lanes(multipliers[limit]), arrays.stiffness(period)[limit], arrays.compliance(period)[limit]};
}

DEVICE Lanes smooth_net_value(const Arrays& arrays, int period, const FlowOutput& flow, const Pack* multipliers) {
  Lanes net_value = flow.all_cash();
  UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
    net_value -= smooth_limit(arrays, period, multipliers, flow, limit).penalty();
  }
  return net_value;
}
