// One period's flow as the linear programme of simplex.cuh: exact where the flow is linear in the shares, and else
// taken about the present ones.

// A task's scratch for one period. Its sheets are shares, by lot and choice: the clusters, and then the locations.
enum Sheet { PRESENT, TRIED, KEPT, LAST_STEP, SOLVED };

struct Desk {
  const Arrays& arrays;
  int number, period;
  const AmountPack* totals;  // by cluster
  const Lanes* stock;        // opening
  FlowInput input;           // reads the desk's own inflow and streams
  Lots lots;

  DEVICE Pack* sheet(int which, int lot = 0) const { return arrays.desk_sheet(number, which, lot); }
  DEVICE Lanes& reach(int place) const { return lanes(arrays.desk_reach(number)[place]); }
  DEVICE bool is_open(int lot, int choice, int shut) const {
    return shut == NONE || arrays.lot_open(shut, lot)[choice];
  }
};

DEVICE Where is_mined(const AmountPack* total) {
  Lanes held = splat(0);
  UNROLL for (int i = 0; i < ROUTED; ++i) held += absolute(to_real(lanes(total[i])));
  return held > splat(0);
}

DEVICE void list_lots(Desk& desk) {
  desk.lots.count = 0;
  for (int lot = 0; lot < desk.arrays.lots; ++lot) {
    const bool holds_any = lot >= desk.arrays.clusters || any_lane(is_mined(desk.totals + lot * ROUTED));
    if (holds_any) set(desk.lots.listed[desk.lots.count++], lot);
    for (int which = PRESENT; !holds_any && which <= KEPT; ++which) {
      UNROLL for (int choice = 0; choice < CHOICES; ++choice) lanes(desk.sheet(which, lot)[choice]) = splat(0);
    }
  }
}

// Makes a sheet the desk's inflow and streams.
DEVICE void send(const Desk& desk, int which) {
  const Arrays& arrays = desk.arrays;
  route_by_shares(arrays, desk.totals, desk.sheet(which), arrays.desk_inflow(desk.number));
  UNROLL for (int split = 0; split < SPLITS; ++split) {
    UNROLL for (int i = split_start(split); i < split_start(split + 1); ++i) {
      lanes(arrays.desk_stream(desk.number)[i]) =
          lanes(desk.sheet(which, arrays.clusters + split)[i - split_start(split)]);
    }
  }
}

DEVICE void fill_cluster_columns(const Desk& desk) {
  const Arrays& arrays = desk.arrays;
  flow_coefficients(desk.input, desk.stock, arrays.desk_price(desk.number), arrays.desk_coefficient(desk.number, 0));
  for (int place = 0; place < desk.lots.count - SPLITS; ++place) {
    const int cluster = desk.lots.listed[place];
    for (int choice = 0; choice < desk.lots.width(place); ++choice) {
      Lanes column[OUTPUTS] = {};
      add_effects<1, ROUTED>(arrays.desk_coefficient(desk.number, arrays.route_choice(cluster)[choice]),
                             desk.totals + cluster * ROUTED, true, column);
      UNROLL for (int output = 0; output < OUTPUTS; ++output) {
        lanes(desk.lots.column(place, choice)[output]) =
            IS_RULE_LINEAR ? column[output] : finite_or_zero(column[output]);
      }
    }
  }
}

DEVICE void fill_stream_columns(const Desk& desk, const FlowOutput& flow) {
  for (int output = 0; SPLITS && output < OUTPUTS; ++output) {
    FlowOutput seed;
    seed.cash = splat(output == CASH);
    seed.bookings = splat(0);
    UNROLL for (int i = 0; i < STOCKS; ++i) seed.closing[i] = seed.cash * lanes(desk.arrays.desk_price(desk.number)[i]);
    UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
      seed.value[limit] = splat(output == limit);
      seed.level[limit] = -seed.value[limit];
      seed.cost[limit] = -seed.cash * maximum(flow.value[limit] - flow.level[limit], splat(0));
    }
    Lanes by_stock[room(STOCKS)], by_share[room(STREAMS)];
    flow_backward(desk.input, desk.stock, seed, by_stock, by_share);
    UNROLL for (int split = 0; split < SPLITS; ++split) {
      UNROLL for (int i = split_start(split); i < split_start(split + 1); ++i) {
        lanes(desk.lots.column(desk.lots.count - SPLITS + split, i - split_start(split))[output]) = by_share[i];
      }
    }
  }
}

// Makes each column the change from the present shares, as far as its lot's reach goes, and sums the ranges. `gross`
// gets the size of the flows that each limit is summed from, on which its rounding depends.
DEVICE void centre_columns(const Desk& desk, int shut, Rows& rows, Lanes* gross) {
  Lanes range[OUTPUTS] = {};
  UNROLL for (int output = 0; output < OUTPUTS; ++output) gross[output] = splat(0);
  for (int place = 0; place < desk.lots.count; ++place) {
    const int lot = desk.lots.listed[place], width = desk.lots.width(place);
    Lanes present[OUTPUTS] = {}, widest[OUTPUTS] = {};
    for (int choice = 0; choice < width; ++choice) {
      UNROLL for (int output = 0; output < OUTPUTS; ++output) {
        present[output] += lanes(desk.sheet(PRESENT, lot)[choice]) * lanes(desk.lots.column(place, choice)[output]);
      }
    }
    for (int choice = 0; choice < width; ++choice) {
      const Column column = desk.lots.column(place, choice);
      UNROLL for (int output = 0; output < OUTPUTS; ++output) {
        lanes(column[output]) = desk.reach(place) * (lanes(column[output]) - present[output]);
        widest[output] = maximum(widest[output], absolute(lanes(column[output])));
      }
      if (!desk.is_open(lot, choice, shut)) lanes(column[CASH]) = splat(-ENDLESS);
    }
    UNROLL for (int output = 0; output < OUTPUTS; ++output) {
      const Where is_rounding = widest[output] <= ROUNDING * desk.reach(place) * absolute(present[output]);
      range[output] += is_rounding ? splat(0) : widest[output];
      gross[output] += absolute(present[output]) + widest[output];
    }
  }
  UNROLL for (int limit = 0; limit < LIMITS; ++limit) rows.range[limit] = range[limit];
  rows.money = range[CASH];
}
