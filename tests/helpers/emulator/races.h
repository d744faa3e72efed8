// Finds two threads of one launch that use the same memory, one of them to write, with nothing to order them. Only a
// __syncwarp orders the lanes of a team: a vote or a shuffle does not. Nothing orders two teams. Atomics are not seen.

namespace races {

constexpr int GRAIN = 2, TABLE_BITS = 22, NOBODY = -1, SEVERAL = -2;

// Who last used a place in one way. Where that is SEVERAL, any later thread differs from one of them.
struct Use {
  int team, lane, syncs;
};

struct Place {
  unsigned long long grain;
  int launch;
  Use read, written;
};

static Place places[1 << TABLE_BITS];
static int launch, used;
static const char* allowed;
static long long allowed_bytes;
static const void* first_race;

UNHOOKED static inline bool clashes(const Use& earlier, const Use& now) {
  return earlier.team != NOBODY &&
         (earlier.team != now.team || (earlier.lane != now.lane && earlier.syncs == now.syncs));
}

UNHOOKED static inline Place& place_of(unsigned long long grain) {
  unsigned slot = grain * 0x9e3779b97f4a7c15ull >> (64 - TABLE_BITS);
  while (places[slot].launch == launch && places[slot].grain != grain) slot = (slot + 1) % (1 << TABLE_BITS);
  if (places[slot].launch != launch) {
    if (++used > 1 << (TABLE_BITS - 1)) __builtin_trap();  // the launch is too large for the table
    places[slot] = {grain, launch, {NOBODY}, {NOBODY}};
  }
  return places[slot];
}

}  // namespace races

UNHOOKED static inline void on_access(const void* address, int bytes, bool is_store) {
  using namespace races;
  if (!emulator::is_in_kernel || is_the_emulators(address) || is_within(address, allowed, allowed_bytes)) return;
  const int thread = blockIdx.x * blockDim.x + threadIdx.x;
  const Use now = {thread / WIDTH, thread % WIDTH, emulator::syncs[threadIdx.x]};
  for (int offset = 0; offset < bytes; offset += GRAIN) {
    Place& place = place_of(((unsigned long long)address + offset) / GRAIN);
    if (!first_race && (clashes(place.written, now) || (is_store && clashes(place.read, now)))) first_race = address;
    if (is_store) {
      place.written = now;
    } else if (!clashes(place.read, now)) {
      place.read = now;
    } else {
      (place.read.team == now.team ? place.read.lane : place.read.team) = SEVERAL;
    }
  }
}

// Races in these bytes are meant.
EMULATOR_EXPORT UNHOOKED void watch_launch(const char* allowed, long long allowed_bytes) {
  ++races::launch;
  races::used = 0;
  races::first_race = nullptr;
  races::allowed = allowed;
  races::allowed_bytes = allowed_bytes;
}

EMULATOR_EXPORT UNHOOKED const void* first_race() { return races::first_race; }
