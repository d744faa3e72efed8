// Sends parcels along their best paths at given prices, for the bound. A parcel is one block in one scenario.
// Parcels of one material are valued together, one in each lane, by a backward pass over that material's steps.
// The constants, structs and exported functions are declared in gpuopt/bound/routing.py, and Step in paths.py there.

constexpr int TILE = 16, CHUNK = 1024, NONE = -1;
typedef decltype(+*Routing{}.amounts) Amount;  // float on a large mine
typedef double Lanes __attribute__((vector_size(TILE * sizeof(double)), aligned(8)));
typedef long long Choices __attribute__((vector_size(TILE * sizeof(double)), aligned(8)));

// Indexing a vector by a variable would copy all of it first.
static double& lane_of(Lanes& values, int lane) { return ((double*)&values)[lane]; }
static long long lane_of(const Choices& choices, int lane) { return ((const long long*)&choices)[lane]; }

// The best paths from the nodes, with the first step on each that has an effect.
struct Paths {
  Lanes* value;
  Choices* step;
  Lanes amounts[ATTRIBUTES];

  explicit Paths(int nodes)
      : value((Lanes*)__builtin_calloc(nodes, sizeof(Lanes))),
        step((Choices*)__builtin_calloc(nodes, sizeof(Choices))) {
    step[0] = Choices{} + NONE;
  }
  ~Paths() {
    __builtin_free(value);
    __builtin_free(step);
  }

  template <bool TRACED>
  void find(const Routing& routing, int scenario, int material, int from_period) {
    const double* const worth = routing.worth + (long long)scenario * routing.effect_count * ATTRIBUTES;
    Lanes held[ATTRIBUTES], best = {};
    Choices chosen = {};
    for (int i = 0; i < ATTRIBUTES; ++i) held[i] = amounts[i];
    const int last = routing.last_step[material * routing.periods + from_period];
    for (int index = routing.first_step[material]; index < last; ++index) {
      const Step taken = routing.steps[index];
      Lanes total = {};
      if (taken.effect != NONE) {
        for (int i = 0; i < ATTRIBUTES; ++i) {
          // Most steps take no notice of most attributes.
          if (const double each = worth[taken.effect * ATTRIBUTES + i]; each != 0) total += each * held[i];
        }
      }
      total += value[taken.target];
      if (TRACED) {
        const Choices own = taken.effect == NONE ? step[taken.target] : Choices{} + index;
        step[taken.node] = chosen = taken.is_first ? own : total > best ? own : chosen;
      }
      value[taken.node] = best = taken.is_first ? total : total > best ? total : best;
    }
  }
};

// Calls action(material, items, count) for up to TILE of the items from `first` to `last` that share a material.
template <class BlockOf, class Action>
static void for_each_tile(const Routing& routing, int scenario, int first, int last, Paths& paths, BlockOf block_of,
                          Action action) {
  const long long realization = routing.realization[scenario];
  const short* const materials = routing.material + realization * routing.blocks;
  const auto* const amounts = routing.amounts + realization * ATTRIBUTES * routing.blocks;
  int* const waiting = (int*)__builtin_calloc(routing.materials * (TILE + 1), sizeof(int));
  const auto flush = [&](int material) {
    int *const items = waiting + material * (TILE + 1), &count = items[TILE];
    for (int lane = 0; lane < count; ++lane) {
      const auto* const own = amounts + block_of(items[lane]);
      for (int i = 0; i < ATTRIBUTES; ++i) lane_of(paths.amounts[i], lane) = own[(long long)i * routing.blocks];
    }
    if (count) action(material, items, count);
    count = 0;
  };
  for (int item = first; item < last; ++item) {
    const int material = materials[block_of(item)];
    int *const items = waiting + material * (TILE + 1), &count = items[TILE];
    items[count++] = item;
    if (count == TILE) flush(material);
  }
  for (int material = 0; material < routing.materials; ++material) flush(material);
  __builtin_free(waiting);
}

// Adds to `values`, by period and then block, the weighted sum over scenarios of each block's best path.
EXPORT void value_blocks(Routing* given, int first, int last, Amount* values) {
  const Routing routing = *given;
  const int periods = routing.periods;
  Paths paths(routing.nodes);
  double* const sums = (double*)__builtin_malloc(sizeof(double) * CHUNK * periods);
  for (int start = first; start < last; start += CHUNK) {
    const int end = start + CHUNK < last ? start + CHUNK : last;
    __builtin_memset(sums, 0, sizeof(double) * CHUNK * periods);
    for (int scenario = 0; scenario < routing.scenarios; ++scenario) {
      const double weight = routing.weight[scenario];
      for_each_tile(
          routing, scenario, start, end, paths, [](int block) { return block; },
          [&](int material, const int* blocks, int count) {
            paths.find<false>(routing, scenario, material, 0);
            const int* const entry = routing.entry + material * periods;
            for (int lane = 0; lane < count; ++lane) {
              double* const sum = sums + (blocks[lane] - start) * periods;
              for (int period = 0; period < periods; ++period)
                sum[period] += weight * lane_of(paths.value[entry[period]], lane);
            }
          });
    }
    for (int period = 0; period < periods; ++period) {
      Amount* const row = values + (long long)period * routing.blocks;
      for (int block = start; block < end; ++block) row[block] += sums[(block - start) * periods + period];
    }
  }
  __builtin_free(sums);
}

typedef double Outputs __attribute__((vector_size(PADDED * sizeof(double)), aligned(8)));

// Adds up the outputs of the loads' best paths, by group and period: as they are in `plain_sums`, and times
// `routing.prices` in `priced_sums`. Scenarios that are summed together have their weights. Runs come in rising order
// of their first period.
EXPORT void route_loads(Routing* given, const Run* runs, int count, const Load* loads, bool by_scenario,
                        int first_scenario, int last_scenario, double* plain_sums, double* priced_sums) {
  Outputs *const plain = (Outputs*)plain_sums, *const priced = (Outputs*)priced_sums;
  const Routing routing = *given;
  Paths paths(routing.nodes);
  for (int scenario = first_scenario; scenario < last_scenario; ++scenario) {
    const Outputs* const prices = (const Outputs*)routing.prices + scenario * routing.periods;
    const Outputs* const all_effects =
        (const Outputs*)routing.effects + (long long)routing.price_path[scenario] * routing.effect_count * ATTRIBUTES;
    const double weight = by_scenario ? 1 : routing.weight[scenario];
    const auto trace = [&](int material, const Load& load, int lane) {
      const long long row = (long long)(by_scenario ? scenario : load.group) * routing.periods;
      int node = routing.entry[material * routing.periods + load.period];
      for (int index; (index = lane_of(paths.step[node], lane)) != NONE; node = routing.steps[index].target) {
        const int effect = routing.steps[index].effect, period = routing.effect_period[effect];
        const Outputs* const effects = all_effects + effect * ATTRIBUTES;
        Outputs sums[2] = {};
        for (int i = 0; i < ATTRIBUTES; ++i) sums[i % 2] += lane_of(paths.amounts[i], lane) * effects[i];
        const Outputs outputs = (sums[0] + sums[1]) * (load.weight * weight);
        plain[row + period] += outputs;
        priced[row + period] += outputs * prices[period];
      }
    };
    for_each_tile(
        routing, scenario, 0, count, paths, [&](int item) { return runs[item].block; },
        [&](int material, const int* items, int size) {
          paths.find<true>(routing, scenario, material, runs[items[0]].first_period);
          for (int lane = 0; lane < size; ++lane) {
            const Run& run = runs[items[lane]];
            for (int load = run.first_load; load < run.end_load; ++load) trace(material, loads[load], lane);
          }
        });
  }
}
