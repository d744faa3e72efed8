// Enough of CUDA to run a kernel on the host. Every thread of a block is a fiber, which runs until it must wait for
// others; the next to run is drawn at random. Blocks run one after another, in shuffled order.
// No standard header is included, so a kernel that leans on one fails here as it would under NVRTC.

#define __device__
#define __global__
#define __grid_constant__
#define __launch_bounds__(...)
#define __forceinline__ inline
#define __syncwarp(mask) (emulator::meet(mask, __LINE__), ++emulator::syncs[threadIdx.x])
#define __ballot_sync(mask, holds) emulator::ballot(mask, holds, __LINE__)
#define __shfl_xor_sync(mask, value, lanes) emulator::shuffle_xor(mask, value, lanes, __LINE__)
#define EMULATOR_EXPORT extern "C" __attribute__((visibility("default")))

struct uint3 {
  unsigned x, y, z;
};
static uint3 threadIdx, blockIdx, blockDim, gridDim;

static inline int __ffs(int bits) { return __builtin_ffs(bits); }
static inline float expf(float x) { return __builtin_expf(x); }
template <class T>
static inline T exp(T x) {
  return __builtin_exp(x);
}
template <class T>
static inline T log(T x) {
  return __builtin_log(x);
}
template <class T>
static inline T sqrt(T x) {
  return __builtin_sqrt(x);
}
template <class T>
static inline T pow(T x, T y) {
  return __builtin_pow(x, y);
}

// Saves the callee-saved registers and the stack pointer, and takes up another fiber's.
extern "C" void emulator_switch(void** save, void* resume);
asm(".text\n.hidden emulator_switch\n.globl emulator_switch\nemulator_switch:\n"
    "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
    "mov %rsp, (%rdi); mov %rsi, %rsp\n"
    "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret\n");
extern "C" void __asan_unpoison_memory_region(const volatile void*, unsigned long) __attribute__((weak));

namespace emulator {

constexpr int LANES = 32, MAX_THREADS = 1024, STACK_BYTES = 1 << 17;

struct Barrier {
  int waiting, line;
  unsigned mask;
};

static char* stacks;
static void *fibers[MAX_THREADS], *host;
static int ready[MAX_THREADS], ready_count, finished;
static Barrier barriers[MAX_THREADS];  // at the first thread that each waits for
static unsigned long long offered[MAX_THREADS], exchanged[MAX_THREADS], random_state;
static void (*run_thread)(void**);
static void** arguments;
static char fault[200];
static int syncs[MAX_THREADS];  // that each thread has passed, for races.h
static bool is_in_kernel;

static int random_below(int count) {
  random_state = random_state * 6364136223846793005ull + 1442695040888963407ull;
  return int((random_state >> 32) * count >> 32);
}

// Half the time a warp keeps its turn, so that one can get far ahead of the others.
static void run_another(void** save) {
  if (ready_count == 0 || fault[0]) return emulator_switch(save, host);
  const int among = random_below(2) && ready_count > LANES ? LANES : ready_count;
  const int pick = ready_count - 1 - random_below(among), next = ready[pick];
  ready[pick] = ready[--ready_count];
  threadIdx.x = next;
  if (save != &fibers[next]) emulator_switch(save, fibers[next]);
}

static void meet(unsigned mask, int line) {
  const int self = threadIdx.x, warp = self - self % LANES;
  Barrier& barrier = barriers[warp + __builtin_ctz(mask)];
  if (!(mask >> self % LANES & 1)) __builtin_snprintf(fault, sizeof fault, "line %d: a lane is not in its mask", line);
  if (!fault[0] && barrier.waiting && (barrier.line != line || barrier.mask != mask)) {
    __builtin_snprintf(fault, sizeof fault, "divergent barrier: threads wait on lines %d and %d", barrier.line, line);
  }
  barrier = {barrier.waiting + 1, line, mask};
  if (barrier.waiting == __builtin_popcount(mask)) {
    barrier.waiting = 0;
    for (unsigned left = mask; left; left &= left - 1) {
      const int thread = warp + __builtin_ctz(left);
      exchanged[thread] = offered[thread];
      ready[ready_count++] = thread;
    }
  }
  run_another(&fibers[self]);
}

// What each lane of the caller's warp offered.
static const unsigned long long* exchange(unsigned mask, unsigned long long bits, int line) {
  offered[threadIdx.x] = bits;
  meet(mask, line);
  return exchanged + threadIdx.x / LANES * LANES;
}

static unsigned ballot(unsigned mask, bool holds, int line) {
  const unsigned long long* const votes = exchange(mask, holds, line);
  unsigned bits = 0;
  for (int lane = 0; lane < LANES; ++lane) bits |= unsigned(votes[lane] != 0) << lane;
  return bits & mask;
}

template <class T>
static T shuffle_xor(unsigned mask, T value, int lanes, int line) {
  unsigned long long bits = 0;
  __builtin_memcpy(&bits, &value, sizeof value);
  const unsigned long long* const values = exchange(mask, bits, line);
  if (!(mask >> (threadIdx.x ^ lanes) % LANES & 1)) {
    __builtin_snprintf(fault, sizeof fault, "line %d: a shuffle reads a lane outside its mask", line);
  }
  __builtin_memcpy(&value, values + ((threadIdx.x ^ lanes) % LANES), sizeof value);
  return value;
}

static void start_fiber() {
  run_thread(arguments);
  ++finished;
  void* abandoned;
  run_another(&abandoned);
}

static void run_block() {
  ready_count = finished = 0;
  for (int thread = 0; thread < int(blockDim.x); ++thread) {
    // Staggered, or the tops of all stacks would share a few cache sets.
    void** const top = (void**)(stacks + (thread + 1LL) * STACK_BYTES - thread % 64 * 320);
    if (__asan_unpoison_memory_region) __asan_unpoison_memory_region((char*)top - 4096, 4096);
    top[-1] = nullptr;
    top[-2] = (void*)start_fiber;
    fibers[thread] = top - 8;
    barriers[thread] = {};
    syncs[thread] = 0;
    ready[ready_count++] = thread;
  }
  is_in_kernel = true;
  run_another(&host);
  is_in_kernel = false;
  if (finished < int(blockDim.x) && !fault[0]) {
    __builtin_snprintf(fault, sizeof fault, "divergent barrier: %d threads wait for others that never come",
                       int(blockDim.x) - finished);
  }
}

// A parameter's kind, as in NumPy, and its size.
template <class T>
static void describe(int*& out) {
  char kind = 'V';
  if constexpr (__is_same(T, float) || __is_same(T, double)) {
    kind = 'f';
  } else if constexpr (!__is_class(T)) {
    kind = requires(T pointer) { *pointer; } ? 'P' : 'i';
  }
  *out++ = kind;
  *out++ = sizeof(T);
}

template <class... Parameters>
static int signature(void (*)(Parameters...), int* out) {
  (describe<Parameters>(out), ...);
  return sizeof...(Parameters);
}

template <class... Parameters>
static void call(void (*kernel)(Parameters...), void** values) {
  int next = 0;
  const struct Call {
    Call(void (*kernel)(Parameters...), Parameters... values) { kernel(values...); }
  } in_order{kernel, *(Parameters*)values[next++]...};  // braces fix the order of evaluation
}

}  // namespace emulator

// One fiber runs at a time, so these are atomic. The hooks must not take them for plain accesses.
#ifdef __clang__
#define ATOMIC __attribute__((no_sanitize("coverage"), noinline))
#else
#define ATOMIC
#endif
template <class T>
ATOMIC static T atomicAdd(T* place, T value) {
  return (*place += value) - value;
}
ATOMIC static void atomicMax(int* place, int value) { *place = *place > value ? *place : value; }

EMULATOR_EXPORT const char* emulator_launch(void (*run_thread)(void**), void** arguments, const int* block_order,
                                            int blocks, int threads, unsigned long long seed) {
  if (!emulator::stacks)
    emulator::stacks = (char*)__builtin_malloc(1LL * emulator::MAX_THREADS * emulator::STACK_BYTES);
  emulator::run_thread = run_thread;
  emulator::arguments = arguments;
  emulator::random_state = seed;
  emulator::fault[0] = 0;
  gridDim = {unsigned(blocks), 1, 1};
  blockDim = {unsigned(threads), 1, 1};
  for (int index = 0; index < blocks && !emulator::fault[0]; ++index) {
    blockIdx.x = block_order[index];
    emulator::run_block();
  }
  return emulator::fault;
}

#define EMULATE(kernel, most_threads)                                                           \
  EMULATOR_EXPORT void kernel##_thread(void** values) { emulator::call(kernel, values); }       \
  EMULATOR_EXPORT int kernel##_signature(int* out) { return emulator::signature(kernel, out); } \
  EMULATOR_EXPORT int kernel##_most_threads() { return most_threads; }
