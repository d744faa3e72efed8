// The compiler calls `on_access` before every load and store, which the file that follows this one defines. Both
// follow cuda_on_host.h and a kernel source.

#define UNHOOKED __attribute__((no_sanitize("coverage")))

extern "C" __attribute__((visibility("hidden"))) char __ehdr_start, _end;  // this library's, and not Python's

UNHOOKED static inline void on_access(const void* address, int bytes, bool is_store);

UNHOOKED static inline bool is_within(const void* address, const void* start, unsigned long long bytes) {
  return (unsigned long long)((const char*)address - (const char*)start) < bytes;
}

// Stacks stand for registers.
UNHOOKED static inline bool is_the_emulators(const void* address) {
  return is_within(address, emulator::stacks, 1LL * emulator::MAX_THREADS * emulator::STACK_BYTES) ||
         is_within(address, &__ehdr_start, &_end - &__ehdr_start);
}

#define HOOKS(bytes)                                                                              \
  extern "C" UNHOOKED void __sanitizer_cov_load##bytes(void* at) { on_access(at, bytes, false); } \
  extern "C" UNHOOKED void __sanitizer_cov_store##bytes(void* at) { on_access(at, bytes, true); }
HOOKS(1)
HOOKS(2)
HOOKS(4)
HOOKS(8)
HOOKS(16)
