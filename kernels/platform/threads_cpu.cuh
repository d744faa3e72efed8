// Runs a launch's tasks on all cores. Python lends the threads, so no threading library is needed on any system.

typedef void (*Kernel)(const Arrays*, const Launch*, int task);

struct Queue {
  Kernel kernel;
  const Arrays* arrays;
  const Launch* launch;
  int unclaimed, unfinished;
};

#ifdef __x86_64__
DEVICE void relax() { __builtin_ia32_pause(); }
// Shares decay towards 0, and many x86 cores are a hundred times slower on subnormal numbers.
struct FlushSubnormals {
  const unsigned saved = __builtin_ia32_stmxcsr();
  FlushSubnormals() { __builtin_ia32_ldmxcsr(saved | 0x8040); }
  ~FlushSubnormals() { __builtin_ia32_ldmxcsr(saved); }
};
#else
DEVICE void relax() {}
struct FlushSubnormals {};
#endif

// The queue's launch cannot change while one of its tasks is claimed and unfinished.
static bool run_one_task(Queue* queue) {
  int left = __atomic_load_n(&queue->unclaimed, __ATOMIC_RELAXED);
  do {
    if (left == 0) return false;
  } while (!__atomic_compare_exchange_n(&queue->unclaimed, &left, left - 1, true, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED));
  [[maybe_unused]] const FlushSubnormals flush;
  queue->kernel(queue->arrays, queue->launch, left - 1);
  __atomic_fetch_sub(&queue->unfinished, 1, __ATOMIC_RELEASE);
  return true;
}

EXPORT void gpuopt_launch(Queue* queue, Kernel kernel, const Arrays* arrays, const Launch* launch, int tasks) {
  queue->kernel = kernel;
  queue->arrays = arrays;
  queue->launch = launch;
  __atomic_store_n(&queue->unfinished, tasks, __ATOMIC_RELAXED);
  __atomic_store_n(&queue->unclaimed, tasks, __ATOMIC_RELEASE);
  while (__atomic_load_n(&queue->unfinished, __ATOMIC_ACQUIRE)) {
    if (!run_one_task(queue)) relax();
  }
}

// Waking a thread costs more than a swarm step, so a helper spins between launches and leaves after a lull.
EXPORT void gpuopt_help(Queue* queue) {
  constexpr int LULL = 40000;
  for (int idle = 0; idle < LULL; ++idle) {
    if (run_one_task(queue)) idle = 0;
    relax();
  }
}
