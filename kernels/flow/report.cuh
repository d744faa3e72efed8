// Every figure of one chain's plan, per period and scenario. A task per pack.

DEVICE void report(const Arrays& arrays, const Launch& launch, int pack) {
  Lanes stock[room(STOCKS)];
  load_initial_stock(arrays, stock);
  for (int period = 0; period < arrays.periods; ++period) {
    const FlowInput input = flow_input(arrays, launch.first_chain, period, pack);
    FlowOutput flow;
    flow_forward(input, stock, flow);
    flow_quantities(input, stock, arrays.report_quantity(period, pack));
    lanes(arrays.report_cash(period)[pack]) = flow.all_cash();
    UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
      lanes(arrays.report_level(period, pack)[limit]) = flow.level[limit];
      lanes(arrays.report_penalty(period, pack)[limit]) =
          flow.cost[limit] * maximum(flow.value[limit] - flow.level[limit], splat(0));
    }
    carry(flow, stock);
  }
}
KERNEL(report)
