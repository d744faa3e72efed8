// Sends block-scenarios along their best paths at given prices, for the bound. A block-scenario is one block in one
// scenario. Block-scenarios of one material are valued together, one in each lane, by a backward pass over that
// material's steps. The constants and structs are declared in gpuopt/bound/linear/routing_kernels.py, and Step in
// paths.py there.

constexpr int NONE = -1;

// Indexing a vector by a variable would copy all of it first.
DEVICE real& lane_of(Pack& pack, int lane) { return ((real*)&pack)[lane]; }

// One task's block-scenarios, their best paths from the nodes, and the first step on each path that has an effect.
struct Paths {
  const Arrays& arrays;
  Pack *amounts, *value, *step;
  int* waiting;  // for each material, up to WIDTH items and then their count

  DEVICE Paths(const Arrays& arrays, int task)
      : arrays(arrays),
        amounts((Pack*)arrays.scratch + (long long)task * (ATTRIBUTES + 2 * arrays.nodes)),
        value(amounts + ATTRIBUTES),
        step(value + arrays.nodes),
        waiting(arrays.waiting + task * arrays.materials * (WIDTH + 1)) {
    lanes(value[0]) = splat(0);
    lanes(step[0]) = splat(NONE);
    for_each_index(arrays.materials, [&](int material) { waiting[material * (WIDTH + 1) + WIDTH] = 0; });
  }

  template <bool TRACED>
  DEVICE void find(int scenario, int material, int from_period) const {
    const double* const priced_value = arrays.priced_value + (long long)scenario * arrays.effect_count * ATTRIBUTES;
    Lanes held[ATTRIBUTES], best = splat(0), chosen = splat(0);
    load_packs<ATTRIBUTES>(held, amounts);
    const int last = arrays.last_step[material * arrays.periods + from_period];
    for (int index = arrays.first_step[material]; index < last; ++index) {
      const Step taken = arrays.steps[index];
      Lanes total = splat(0);
      if (taken.effect != NONE) {
        UNROLL for (int i = 0; i < ATTRIBUTES; ++i) {
          // Most steps take no notice of most attributes.
          if (const double each = priced_value[taken.effect * ATTRIBUTES + i]; each != 0) total += each * held[i];
        }
      }
      total += lanes(value[taken.target]);
      if (TRACED) {
        const Lanes own = taken.effect == NONE ? lanes(step[taken.target]) : splat(index);
        lanes(step[taken.node]) = chosen = taken.is_first ? own : total > best ? own : chosen;
      }
      lanes(value[taken.node]) = best = taken.is_first ? total : maximum(total, best);
    }
  }

  // Calls action(material, items, count) for up to WIDTH of these items at a time that share a material.
  template <class BlockOf, class Action>
  DEVICE void for_each_pack(int scenario, int first, int last, BlockOf block_of, Action action) const {
    const long long realization = arrays.realization[scenario];
    const short* const materials = arrays.material + realization * arrays.blocks;
    const auto* const stored = arrays.amounts + realization * ATTRIBUTES * arrays.blocks;
    const auto flush = [&](int material) {
      int *const items = waiting + material * (WIDTH + 1), count = items[WIDTH];
      for_each_index(count, [&](int lane) {
        const auto* const own = stored + block_of(items[lane]);
        for (int i = 0; i < ATTRIBUTES; ++i) lane_of(amounts[i], lane) = own[(long long)i * arrays.blocks];
      });
      if (count) action(material, items, count);
      set(items[WIDTH], 0);
    };
    for (int item = first; item < last; ++item) {
      const int material = materials[block_of(item)];
      int *const items = waiting + material * (WIDTH + 1), count = items[WIDTH];
      set(items[count], item);
      set(items[WIDTH], count + 1);
      if (count + 1 == WIDTH) flush(material);
    }
    for (int material = 0; material < arrays.materials; ++material) flush(material);
  }
};

// Sets `values`, by period and then block, to the weighted sum over scenarios of each block's best path. A task per
// slice of the launch's blocks.
DEVICE void value_blocks(const Arrays& arrays, const Launch& launch, int task) {
  const int periods = arrays.periods;
  const Slice slice(launch.count, task, launch.slices);
  const Paths paths(arrays, task);
  double* const sums = arrays.chunk_sums + (long long)task * CHUNK * periods;
  for (int start = launch.first + slice.first, last = start + slice.size; start < last; start += CHUNK) {
    const int size = minimum(last - start, CHUNK);
    for_each_index(size * periods, [&](int index) { sums[index] = 0; });
    for (int scenario = 0; scenario < arrays.scenarios; ++scenario) {
      const double weight = arrays.weight[scenario];
      paths.for_each_pack(
          scenario, start, start + size, [](int block) { return block; },
          [&](int material, const int* blocks, int count) {
            paths.find<false>(scenario, material, 0);
            const int* const entry = arrays.entry + material * periods;
            for_each_index(count, [&](int lane) {
              double* const sum = sums + (blocks[lane] - start) * periods;
              for (int period = 0; period < periods; ++period)
                sum[period] += weight * lane_of(paths.value[entry[period]], lane);
            });
          });
    }
    for (int period = 0; period < periods; ++period) {
      auto* const row = arrays.values + (long long)period * arrays.blocks + start;
      for_each_index(size, [&](int index) { row[index] = sums[index * periods + period]; });
    }
  }
}
KERNEL(value_blocks)

// Adds what some more of a closing state does to the rows of later periods.
DEVICE void add_lags(const Arrays& arrays, int period, int state, double amount, const double* lag_weights,
                     const double* prices, double* sums) {
  const int* const start = arrays.lag_start + period * STATES + state;
  for (int lag = start[0]; amount != 0 && lag < start[1]; ++lag) {
    const int later = arrays.lag_period[lag], row = arrays.lag_row[lag];
    const double output = amount * lag_weights[lag];
    add_shared(sums[later * 2 * PADDED + row], output);
    add_shared(sums[later * 2 * PADDED + PADDED + row], output * prices[later * PADDED + row]);
  }
}

// Adds the outputs along one load's best path to `sums`, by period: as they are, and times `prices`.
DEVICE void trace(const Paths& paths, int lane, int node, double weight, const double* all_effects,
                  const double* lag_weights, const double* prices, double* sums) {
  const Arrays& arrays = paths.arrays;
  for (int index; (index = int(lane_of(paths.step[node], lane))) != NONE; node = arrays.steps[index].target) {
    const int effect = arrays.steps[index].effect, period = arrays.effect_period[effect];
    const double* const effects = all_effects + effect * ATTRIBUTES * PADDED;
    double halves[2][PADDED] = {}, outputs[2][PADDED];
    UNROLL for (int i = 0; i < ATTRIBUTES; ++i) {
      const double held = lane_of(paths.amounts[i], lane);
      UNROLL for (int output = 0; output < PADDED; ++output) halves[i % 2][output] +=
          held * effects[i * PADDED + output];
    }
    UNROLL for (int output = 0; output < PADDED; ++output) {
      outputs[0][output] = (halves[0][output] + halves[1][output]) * weight;
      outputs[1][output] = outputs[0][output] * prices[period * PADDED + output];
    }
    UNROLL for (int i = 0; i < 2 * PADDED; ++i)
        add_shared(sums[period * 2 * PADDED + i], outputs[i / PADDED][i % PADDED]);
    UNROLL for (int state = 0; state < STATES; ++state) {
      add_lags(arrays, period, state, outputs[0][PADDED - STATES + state], lag_weights, prices, sums);
    }
  }
}

// Adds up the outputs of the loads' best paths, by group or by scenario. Scenarios that are summed together have their
// weights. Runs come in rising order of their first period. A task per slice of the launch's runs, and per sheet of
// sums, which has a slice of the scenarios.
DEVICE void route_loads(const Arrays& arrays, const Launch& launch, int task) {
  const int sheet = task / launch.slices, periods = arrays.periods;
  const Slice runs(launch.count, task % launch.slices, launch.slices),
      scenarios(arrays.scenarios, sheet, arrays.sheets);
  const Paths paths(arrays, task);
  for (int scenario = scenarios.first; scenario < scenarios.first + scenarios.size; ++scenario) {
    const double* const prices = arrays.prices + (long long)scenario * periods * PADDED;
    const double* const effects =
        arrays.effects + (long long)arrays.price_path[scenario] * arrays.effect_count * ATTRIBUTES * PADDED;
    const double* const lag_weights = arrays.lag_weight + (long long)arrays.price_path[scenario] * arrays.lags;
    const double weight = launch.by_scenario ? 1 : arrays.weight[scenario];
    const int first = launch.first + runs.first;
    paths.for_each_pack(
        scenario, first, first + runs.size, [&](int item) { return arrays.runs[item].block; },
        [&](int material, const int* items, int size) {
          paths.find<true>(scenario, material, arrays.runs[items[0]].first_period);
          for_each_index(size, [&](int lane) {
            const Run& run = arrays.runs[items[lane]];
            for (int index = run.first_load; index < run.end_load; ++index) {
              const Load& load = arrays.loads[index];
              const long long row = (long long)sheet * arrays.groups + (launch.by_scenario ? scenario : load.group);
              trace(paths, lane, arrays.entry[material * periods + load.period], load.weight * weight, effects,
                    lag_weights, prices, arrays.sums + row * periods * 2 * PADDED);
            }
          });
        });
  }
}
KERNEL(route_loads)
