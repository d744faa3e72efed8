// One period's flow as the linear programme of simplex.cuh: exact where the flow is linear in the shares, and else
// taken about the present ones.

// A task's scratch for one period. Its sheets are shares, by supply and choice: the clusters, and then the locations.
enum Sheet { PRESENT, TRIED, KEPT, LAST_STEP, SOLVED };

struct Workspace {
  const Arrays& arrays;
  int number, period;
  const AmountPack* totals;  // by cluster
  const Lanes* stock;        // opening
  FlowInput input;           // reads the workspace's own inflow and streams
  Supplies supplies;

  DEVICE Pack* sheet(int which, int supply = 0) const { return arrays.workspace_sheet(number, which, supply); }
  DEVICE Lanes& radius(int place) const { return lanes(arrays.workspace_radius(number)[place]); }
  DEVICE bool is_open(int supply, int choice, int shut) const {
    return shut == NONE || arrays.supply_open(shut, supply)[choice];
  }
};

DEVICE Where is_mined(const AmountPack* total) {
  Lanes held = splat(0);
  UNROLL for (int i = 0; i < ROUTED; ++i) held += absolute(to_real(lanes(total[i])));
  return held > splat(0);
}

DEVICE void list_supplies(Workspace& workspace) {
  workspace.supplies.count = 0;
  for (int supply = 0; supply < workspace.arrays.supplies; ++supply) {
    const bool holds_any =
        supply >= workspace.arrays.clusters || any_lane(is_mined(workspace.totals + supply * ROUTED));
    if (holds_any) set(workspace.supplies.listed[workspace.supplies.count++], supply);
    for (int which = PRESENT; !holds_any && which <= KEPT; ++which) {
      UNROLL for (int choice = 0; choice < CHOICES; ++choice) lanes(workspace.sheet(which, supply)[choice]) = splat(0);
    }
  }
}

// Makes a sheet the workspace's inflow and streams.
DEVICE void send(const Workspace& workspace, int which) {
  const Arrays& arrays = workspace.arrays;
  route_by_shares(arrays, workspace.totals, workspace.sheet(which), arrays.workspace_inflow(workspace.number));
  UNROLL for (int split = 0; split < SPLITS; ++split) {
    UNROLL for (int i = split_start(split); i < split_start(split + 1); ++i) {
      lanes(arrays.workspace_stream(workspace.number)[i]) =
          lanes(workspace.sheet(which, arrays.clusters + split)[i - split_start(split)]);
    }
  }
}

DEVICE void fill_cluster_columns(const Workspace& workspace) {
  const Arrays& arrays = workspace.arrays;
  const Pack* const prices = arrays.workspace_price(workspace.number);
  flow_coefficients(workspace.input, workspace.stock, prices, prices,
                    arrays.workspace_coefficient(workspace.number, 0));
  for (int place = 0; place < workspace.supplies.count - SPLITS; ++place) {
    const int cluster = workspace.supplies.listed[place];
    for (int choice = 0; choice < workspace.supplies.width(place); ++choice) {
      Lanes column[OUTPUTS] = {};
      add_effects<1, ROUTED, OUTPUTS>(
          arrays.workspace_coefficient(workspace.number, arrays.route_choice(cluster)[choice]),
          workspace.totals + cluster * ROUTED, true, column);
      UNROLL for (int output = 0; output < OUTPUTS; ++output) {
        lanes(workspace.supplies.column(place, choice)[output]) =
            IS_RULE_LINEAR ? column[output] : finite_or_zero(column[output]);
      }
    }
  }
}

DEVICE void fill_stream_columns(const Workspace& workspace, const FlowOutput& flow) {
  for (int output = 0; SPLITS && output < OUTPUTS; ++output) {
    FlowOutput seed;
    seed.cash = splat(output == CASH);
    seed.bookings = splat(0);
    UNROLL for (int i = 0; i < STOCKS; ++i) seed.closing[i] =
        seed.cash * lanes(workspace.arrays.workspace_price(workspace.number)[i]);
    UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
      seed.value[limit] = splat(output == limit);
      seed.level[limit] = -seed.value[limit];
      seed.cost[limit] = -seed.cash * maximum(flow.value[limit] - flow.level[limit], splat(0));
    }
    Lanes by_stock[room(STOCKS)], by_share[room(STREAMS)];
    flow_backward(workspace.input, workspace.stock, seed, by_stock, by_share);
    UNROLL for (int split = 0; split < SPLITS; ++split) {
      UNROLL for (int i = split_start(split); i < split_start(split + 1); ++i) {
        lanes(workspace.supplies.column(workspace.supplies.count - SPLITS + split, i - split_start(split))[output]) =
            by_share[i];
      }
    }
  }
}

// Makes each column the change from the present shares, as far as its supply's trust-region radius goes, and sums the
// ranges. `gross` gets the size of the flows that each limit is summed from, on which its rounding depends.
DEVICE void centre_columns(const Workspace& workspace, int shut, Rows& rows, Lanes* gross) {
  Lanes range[OUTPUTS] = {};
  UNROLL for (int output = 0; output < OUTPUTS; ++output) gross[output] = splat(0);
  for (int place = 0; place < workspace.supplies.count; ++place) {
    const int supply = workspace.supplies.listed[place], width = workspace.supplies.width(place);
    Lanes present[OUTPUTS] = {}, widest[OUTPUTS] = {};
    for (int choice = 0; choice < width; ++choice) {
      UNROLL for (int output = 0; output < OUTPUTS; ++output) {
        present[output] +=
            lanes(workspace.sheet(PRESENT, supply)[choice]) * lanes(workspace.supplies.column(place, choice)[output]);
      }
    }
    for (int choice = 0; choice < width; ++choice) {
      const Column column = workspace.supplies.column(place, choice);
      UNROLL for (int output = 0; output < OUTPUTS; ++output) {
        lanes(column[output]) = workspace.radius(place) * (lanes(column[output]) - present[output]);
        widest[output] = maximum(widest[output], absolute(lanes(column[output])));
      }
      if (!workspace.is_open(supply, choice, shut)) lanes(column[CASH]) = splat(-ENDLESS);
    }
    UNROLL for (int output = 0; output < OUTPUTS; ++output) {
      const Where is_rounding = widest[output] <= ROUNDING * workspace.radius(place) * absolute(present[output]);
      range[output] += is_rounding ? splat(0) : widest[output];
      gross[output] += absolute(present[output]) + widest[output];
    }
  }
  UNROLL for (int limit = 0; limit < LIMITS; ++limit) rows.range[limit] = range[limit];
  rows.money = range[CASH];
}
