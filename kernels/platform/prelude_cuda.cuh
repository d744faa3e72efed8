// The GPU's side of the prelude. A task is run by a team of WIDTH threads, whose lanes are scenarios. A team is a warp,
// or with few scenarios a part of one, down to a single thread.
// All lanes of a team take the same branches: scalars are worked out by each lane alike.

#define DEVICE __device__ __forceinline__
#define INLINED  // for a lambda in a hot loop
#define UNROLL _Pragma("unroll")
#ifdef PARTS
// A launch that several searches have joined. Its thread blocks take their parts in turn.
template <class Arrays, class Launch>
struct Parts {
  struct {
    Arrays arrays;
    Launch launch;
    int first_task, tasks;
  } each[PARTS];
};
#define KERNEL(name)                                                                  \
  extern "C" __global__ void __launch_bounds__(32, 1)                                 \
      gpuopt_##name(const __grid_constant__ Parts<Arrays, Launch> parts, int count) { \
    const auto& part = parts.each[blockIdx.x % count];                                \
    const int team = (blockIdx.x / count * blockDim.x + threadIdx.x) / WIDTH;         \
    if (team < part.tasks) name(part.arrays, part.launch, part.first_task + team);    \
  }
#else
#define KERNEL(name)                                                                                             \
  extern "C" __global__ void __launch_bounds__(32, 1) gpuopt_##name(                                             \
      const __grid_constant__ Arrays arrays, const __grid_constant__ Launch launch, int first_task, int tasks) { \
    const int team = (blockIdx.x * blockDim.x + threadIdx.x) / WIDTH;                                            \
    if (team < tasks) name(arrays, launch, first_task + team);                                                   \
  }
#endif

DEVICE int lane_index() { return threadIdx.x % WIDTH; }
DEVICE int first_lane() { return WIDTH == 32 ? 0 : threadIdx.x % 32 - lane_index(); }  // of the team, in its warp
DEVICE unsigned team_mask() { return 0xffffffffu >> (32 - WIDTH) << first_lane(); }
DEVICE void sync_team() {
  if constexpr (WIDTH > 1) __syncwarp(team_mask());
}
// A bit for each lane of the team.
DEVICE unsigned votes(bool holds) {
  if constexpr (WIDTH > 1) return (__ballot_sync(team_mask(), holds) & team_mask()) >> first_lane();
  return holds;
}

// A pack is WIDTH scenarios in memory; Lanes is what a thread holds of one.
template <class T>
struct Packed {
  T lane[WIDTH];
};
typedef real Lanes;
typedef amount AmountLanes;
typedef Packed<real> Pack;
typedef Packed<amount> AmountPack;
typedef Packed<short> ClusterPack;

template <class T>
DEVICE T& lanes(Packed<T>& pack) {
  return pack.lane[lane_index()];
}
template <class T>
DEVICE const T& lanes(const Packed<T>& pack) {
  return pack.lane[lane_index()];
}
DEVICE Lanes splat(real value) { return value; }
DEVICE Lanes to_real(AmountLanes amounts) { return real(amounts); }
DEVICE AmountLanes to_amount(Lanes values) { return amount(values); }
DEVICE Lanes to_real(const ClusterPack& clusters) { return lanes(clusters); }

// Each lane reads, or adds to, its own part of the pack at its own index.
DEVICE Lanes pick(const Pack* packs, Lanes index) { return lanes(packs[int(index)]); }
DEVICE void add_at(Pack* packs, Lanes index, Lanes values) { lanes(packs[int(index)]) += values; }

// The butterfly gives every lane the same bits.
DEVICE double sum_lanes(Lanes value) {
  UNROLL for (int distance = WIDTH / 2; distance > 0; distance /= 2) {
    value += __shfl_xor_sync(team_mask(), value, distance);
  }
  return value;
}
DEVICE bool any_lane(bool holds) { return votes(holds) != 0; }

DEVICE double exp_of(double x) { return expf(float(x)); }
DEVICE Lanes exp_lanes(Lanes x) { return exp(x); }
DEVICE Lanes log_lanes(Lanes x) { return log(x); }
DEVICE Lanes sqrt_lanes(Lanes x) { return sqrt(x); }
DEVICE Lanes pow_lanes(Lanes x, Lanes y) { return pow(x, y); }

// Adds to a place that other tasks of the launch may add to as well.
template <class T>
DEVICE void add_shared(T& place, T value) {
  atomicAdd(&place, value);
}
DEVICE void raise_shared(int& place, int value) { atomicMax(&place, value); }
template <bool IS_SHARED, class T>
DEVICE void add_to(T& place, T value) {
  if constexpr (IS_SHARED) return add_shared(place, value);
  place += value;
}

// In each lane, adds SIGN * amounts[0..COUNT) to the row of `totals` that the lane's cluster leads to.
template <int COUNT, int ROW_LENGTH, int SIGN, bool IS_SHARED, class Row>
DEVICE void scatter_add(const AmountPack* amounts, const ClusterPack& clusters, AmountPack* totals, Row row_of) {
  AmountPack* const row = totals + row_of(lanes(clusters)) * ROW_LENGTH;
  UNROLL for (int i = 0; i < COUNT; ++i) add_to<IS_SHARED>(lanes(row[i]), SIGN * lanes(amounts[i]));
}

// Calls action(route, members) for each route, below COUNT, that the lanes' clusters take.
template <int COUNT, class Routes, class Action>
DEVICE void for_each_route(const ClusterPack& clusters, const Routes& routes_by_cluster, Action action) {
  action(routes_by_cluster.of(lanes(clusters), lane_index()), true);
}

// Writes a scalar that the whole team reads.
template <class T, class Value>
DEVICE void set(T& place, Value value) {
  sync_team();
  if (lane_index() == 0) place = T(value);
  sync_team();
}

// Shares the indices out among the lanes.
template <class Action>
DEVICE void for_each_index(int count, Action action) {
  sync_team();
  for (int index = lane_index(); index < count; index += WIDTH) action(index);
  sync_team();
}

// The lanes share out the tests, then act together on each match in order. False if an action said to stop.
template <class Test, class Action>
DEVICE bool for_each_match(int count, Test test, Action action) {
  for (int first = 0; first < count; first += WIDTH) {
    const int index = first + lane_index();
    for (unsigned left = votes(index < count && test(index)); left; left &= left - 1) {
      if (!action(first + __ffs(left) - 1)) return false;
    }
  }
  return true;
}

// Other warps hide the wait for memory.
DEVICE void prefetch(const void*, long long) {}
