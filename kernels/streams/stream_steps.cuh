// Gradient steps on the streams for a GPU, where one team would take long over the whole horizon. The even and the odd
// periods take turns. Each steps from the stock that the period before it last left, and the marginal values that the
// one after it last found.

// A task per chain, pack and every other period. `round` is 0 for the even ones.
DEVICE void step_streams(const Arrays& arrays, const Launch& launch, int task) {
  const int parity = launch.round, periods = (arrays.periods + 1 - parity) / 2, member = task / periods;
  const int chain = launch.first_chain + member / launch.packs, pack = member % launch.packs;
  const int period = 2 * (task % periods) + parity;
  FlowOutput flow, seed;
  load_packs<STOCKS>(seed.closing, arrays.stock_gradient(chain, period + 1, pack));
  step_period(arrays, launch, chain, period, pack, flow, seed);
  store_packs<STOCKS>(arrays.stock(chain, period + 1, pack), flow.closing);
}
KERNEL(step_streams)
