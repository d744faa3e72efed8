// Counts each team's use of device memory under the emulator. The compiler calls these hooks before every load and
// store. It follows tests/helpers/emulator/cuda_on_host.h and a kernel source.

#define UNCOUNTED __attribute__((no_sanitize("coverage")))

namespace counting {

constexpr int SECTOR = 32, TABLE_BITS = 22, MOST_PROBES = 64;

struct Team {
  long long accesses;  // by its first lane
  long long sectors;   // distinct ones read, and distinct ones written
};

static Team teams[emulator::MAX_THREADS];
static unsigned long long keys[1 << TABLE_BITS];
static int stamps[1 << TABLE_BITS], stamp;
static bool is_on;
extern "C" __attribute__((visibility("hidden"))) char __ehdr_start, _end;  // this library's, and not Python's

UNCOUNTED static inline bool is_within(const void* address, const void* start, unsigned long long bytes) {
  return (unsigned long long)((const char*)address - (const char*)start) < bytes;
}

// Stacks stand for registers, and the arguments for constant memory.
UNCOUNTED static inline bool is_device_memory(const void* address) {
  void** const arguments = emulator::arguments;
  return !(is_within(address, emulator::stacks, 1LL * emulator::MAX_THREADS * emulator::STACK_BYTES) ||
           is_within(address, &__ehdr_start, &_end - &__ehdr_start) ||
           is_within(address, arguments[0], sizeof(Arrays)) || is_within(address, arguments[1], sizeof(Launch)));
}

UNCOUNTED static inline void count(const void* address, bool is_store) {
  if (!is_on || !is_device_memory(address)) return;
  const int team = threadIdx.x / WIDTH;
  teams[team].accesses += threadIdx.x % WIDTH == 0;
  const unsigned long long key = (unsigned long long)address / SECTOR << 11 | team << 1 | is_store;
  unsigned slot = key * 0x9e3779b97f4a7c15ull >> (64 - TABLE_BITS);
  for (int probe = 0; probe < MOST_PROBES && stamps[slot] == stamp; ++probe, slot = (slot + 1) % (1 << TABLE_BITS)) {
    if (keys[slot] == key) return;
  }
  stamps[slot] = stamp;
  keys[slot] = key;
  ++teams[team].sectors;
}

}  // namespace counting

#define HOOKS(bytes)                                                                              \
  extern "C" UNCOUNTED void __sanitizer_cov_load##bytes(void* at) { counting::count(at, false); } \
  extern "C" UNCOUNTED void __sanitizer_cov_store##bytes(void* at) { counting::count(at, true); }
HOOKS(1)
HOOKS(2)
HOOKS(4)
HOOKS(8)
HOOKS(16)

// Runs one thread block, and returns its teams' counts.
EMULATOR_EXPORT UNCOUNTED const counting::Team* count_block(void (*run_thread)(void**), void** arguments, int block,
                                                            int threads) {
  for (int team = 0; team < threads; ++team) counting::teams[team] = {};
  ++counting::stamp;
  emulator::arguments = arguments;
  counting::is_on = true;
  const char* const fault = emulator_launch(run_thread, arguments, &block, 1, threads, block);
  counting::is_on = false;
  return fault[0] ? nullptr : counting::teams;
}
