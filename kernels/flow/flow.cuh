// What the generated flow functions read and write, for one period and one pack of scenarios.
struct FlowInput {
  const real* parameter;
  const Pack* path_parameter;
  const real* quantum;   // inflow and stock are counted in these units
  const real* holdings;  // the units in service, and any depreciation
  const AmountPack* inflow;
  const Pack* share;
};

// A lower limit is negated, so every limit is missed where value > level. Money is discounted.
struct FlowOutput {
  Lanes cash;
  Lanes bookings;  // more cash, of openings, idle periods, closures and their tax; the operating rule does not weigh it
  Lanes value[room(LIMITS)], level[room(LIMITS)], cost[room(LIMITS)];
  Lanes closing[room(STOCKS)];  // the stockpiles', and from PILE_STOCKS on the states that hold no rock

  DEVICE Lanes all_cash() const { return STOCKS > PILE_STOCKS ? cash + bookings : cash; }
};
