// The CPU's side of the prelude: a team is one thread, and its lanes are a SIMD vector.
// prelude_cuda.cuh defines the same names and says what they mean.

#define DEVICE inline __attribute__((always_inline))
#define INLINED __attribute__((always_inline))
#ifdef __clang__
#define UNROLL _Pragma("unroll")
#else
#define UNROLL _Pragma("GCC unroll 64")
#endif
#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif
// The copies tell the compiler that no store changes the arguments.
#define KERNEL(name)                                                                \
  EXPORT void gpuopt_##name(const Arrays* arrays, const Launch* launch, int task) { \
    const Arrays own_arrays = *arrays;                                              \
    const Launch own_launch = *launch;                                              \
    name(own_arrays, own_launch, task);                                             \
  }

typedef real Lanes __attribute__((vector_size(WIDTH * sizeof(real))));
typedef amount AmountLanes __attribute__((vector_size(WIDTH * sizeof(amount))));
typedef Lanes Pack;
typedef AmountLanes AmountPack;
typedef short ClusterPack[WIDTH];

template <class T>
DEVICE T& lanes(T& pack) {
  return pack;
}
DEVICE Lanes splat(real value) { return value - Lanes{}; }
DEVICE Lanes to_real(AmountLanes amounts) { return __builtin_convertvector(amounts, Lanes); }
DEVICE AmountLanes to_amount(Lanes values) { return __builtin_convertvector(values, AmountLanes); }
DEVICE Lanes to_real(const ClusterPack& clusters) {
  Lanes numbers;
  UNROLL for (int lane = 0; lane < WIDTH; ++lane) numbers[lane] = clusters[lane];
  return numbers;
}

DEVICE Lanes pick(const Pack* packs, Lanes index) {
  UNROLL for (int lane = 0; lane < WIDTH; ++lane) index[lane] = ((const real*)(packs + int(index[lane])))[lane];
  return index;
}
DEVICE void add_at(Pack* packs, Lanes index, Lanes values) {
  UNROLL for (int lane = 0; lane < WIDTH; ++lane)((real*)(packs + int(index[lane])))[lane] += values[lane];
}

DEVICE double sum_lanes(Lanes values) {
  real sum = 0;
  for (int lane = 0; lane < WIDTH; ++lane) sum += values[lane];
  return sum;
}

template <class Mask>
DEVICE bool any_lane(Mask mask) {
  auto any = mask[0];
  for (int lane = 1; lane < WIDTH; ++lane) any |= mask[lane];
  return any != 0;
}

template <class Function>
DEVICE Lanes map_lanes(Lanes a, Lanes b, Function function) {
  for (int lane = 0; lane < WIDTH; ++lane) a[lane] = function(a[lane], b[lane]);
  return a;
}
DEVICE double exp_of(double x) { return __builtin_exp(x); }
DEVICE Lanes exp_lanes(Lanes x) {
  return map_lanes(x, x, [](double a, double) { return __builtin_exp(a); });
}
DEVICE Lanes log_lanes(Lanes x) {
  return map_lanes(x, x, [](double a, double) { return __builtin_log(a); });
}
DEVICE Lanes sqrt_lanes(Lanes x) {
  return map_lanes(x, x, [](double a, double) { return __builtin_sqrt(a); });
}
DEVICE Lanes pow_lanes(Lanes x, Lanes y) {
  return map_lanes(x, y, [](double a, double b) { return __builtin_pow(a, b); });
}

// Atomic additions are slow here, so the host never has two threads add to one place.
template <class T>
DEVICE void add_shared(T& place, T value) {
  place += value;
}
DEVICE void raise_shared(int& place, int value) {
  int found = __atomic_load_n(&place, __ATOMIC_RELAXED);
  while (found < value &&
         !__atomic_compare_exchange_n(&place, &found, value, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
  }
}
template <bool IS_SHARED, class T>
DEVICE void add_to(T& place, T value) {
  place += value;
}

template <int COUNT, int ROW_LENGTH, int SIGN, bool IS_SHARED, class Row>
DEVICE void scatter_add(const AmountPack* amounts, const ClusterPack& clusters, AmountPack* totals, Row row_of) {
  if (COUNT == 0) return;
  int rows[WIDTH], differences = 0;
  UNROLL for (int lane = 0; lane < WIDTH; ++lane) {
    rows[lane] = row_of(clusters[lane]);
    differences |= rows[lane] ^ rows[0];
  }
  if (differences == 0) {
    UNROLL for (int i = 0; i < COUNT; ++i) totals[rows[0] * ROW_LENGTH + i] += amount(SIGN) * amounts[i];
    return;
  }
  UNROLL for (int lane = 0; lane < WIDTH; ++lane) {
    amount* const row = (amount*)(totals + rows[lane] * ROW_LENGTH) + lane;
    UNROLL for (int i = 0; i < COUNT; ++i) row[i * WIDTH] += SIGN * ((const amount*)amounts)[i * WIDTH + lane];
  }
}

template <int COUNT, class Routes, class Action>
DEVICE void for_each_route(const ClusterPack& clusters, const Routes& routes_by_cluster, Action action) {
  AmountLanes routes;
  unsigned long long taken = 0;
  UNROLL for (int lane = 0; lane < WIDTH; ++lane) {
    const int route = routes_by_cluster.of(clusters[lane], lane);
    routes[lane] = route;
    taken |= 1ull << (route & 63);
  }
  for (; taken; taken &= taken - 1) {
    int route = __builtin_ctzll(taken);
    do action(route, routes == amount(route));
    while (COUNT > 64 && (route += 64) < COUNT);
  }
}

template <class T, class Value>
DEVICE void set(T& place, Value value) {
  place = T(value);
}

template <class Action>
DEVICE void for_each_index(int count, Action action) {
  for (int index = 0; index < count; ++index) action(index);
}

// Matches are rare, so one branch serves eight tests.
template <class Test, class Action>
DEVICE bool for_each_match(int count, Test test, Action action) {
  constexpr int BATCH = 8;
  for (int first = 0; first < count; first += BATCH) {
    unsigned left = 0;
    if (first + BATCH <= count) {
      UNROLL for (int i = BATCH - 1; i >= 0; --i) left = left + left + test(first + i);
    } else {
      for (int i = count - first - 1; i >= 0; --i) left = left + left + test(first + i);
    }
    for (; left; left &= left - 1) {
      if (!action(first + __builtin_ctz(left))) return false;
    }
  }
  return true;
}

DEVICE void prefetch(const void* start, long long bytes) {
  for (long long offset = 0; offset < bytes; offset += 64) __builtin_prefetch((const char*)start + offset);
}
