// Counts each team's use of device memory under the emulator. It follows tests/helpers/emulator/hooks.h.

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

// The arguments stand for constant memory.
UNHOOKED static inline bool is_device_memory(const void* address) {
  void** const arguments = emulator::arguments;
  return !(is_the_emulators(address) || is_within(address, arguments[0], sizeof(Arrays)) ||
           is_within(address, arguments[1], sizeof(Launch)));
}

UNHOOKED static inline void count(const void* address, bool is_store) {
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

UNHOOKED static inline void on_access(const void* address, int, bool is_store) { counting::count(address, is_store); }

// Runs one thread block, and returns its teams' counts.
EMULATOR_EXPORT UNHOOKED const counting::Team* count_block(void (*run_thread)(void**), void** arguments, int block,
                                                           int threads) {
  for (int team = 0; team < threads; ++team) counting::teams[team] = {};
  ++counting::stamp;
  emulator::arguments = arguments;
  counting::is_on = true;
  const char* const fault = emulator_launch(run_thread, arguments, &block, 1, threads, block);
  counting::is_on = false;
  return fault[0] ? nullptr : counting::teams;
}
