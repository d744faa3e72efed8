// Small tools that are the same on every target.

// C++ has no empty arrays, and a study may have no stockpile, limit or stream.
DEVICE constexpr int room(int count) { return count > 0 ? count : 1; }

template <class T>
DEVICE T minimum(T a, T b) {
  return a < b ? a : b;
}
template <class T>
DEVICE T maximum(T a, T b) {
  return a > b ? a : b;
}
template <class T>
DEVICE T clamp(T value, T lowest, T highest) {
  return minimum(maximum(value, lowest), highest);
}
template <class Mask>
DEVICE Lanes truth(Mask mask) {
  return mask ? splat(1) : splat(0);
}
DEVICE Lanes absolute(Lanes x) { return maximum(x, -x); }
DEVICE Lanes divide(Lanes a, Lanes b) { return b != splat(0) ? a / b : splat(0); }
DEVICE Lanes finite_or_zero(Lanes x) { return absolute(x) < splat(real(1e38)) ? x : splat(0); }

// One of so many even parts of the indices below `count`.
struct Slice {
  int first, size;

  DEVICE Slice(int count, int part, int parts)
      : first(int((long long)count * part / parts)), size(int((long long)count * (part + 1) / parts) - first) {}
};

template <int COUNT, class T>
DEVICE void copy_packs(T* to, const T* from) {
  UNROLL for (int i = 0; i < COUNT; ++i) lanes(to[i]) = lanes(from[i]);
}
template <int COUNT>
DEVICE void load_packs(Lanes* to, const Pack* from) {
  UNROLL for (int i = 0; i < COUNT; ++i) to[i] = lanes(from[i]);
}
template <int COUNT>
DEVICE void store_packs(Pack* to, const Lanes* from) {
  UNROLL for (int i = 0; i < COUNT; ++i) lanes(to[i]) = from[i];
}

// SplitMix64. A stream depends on the launch's seed and the task alone, never on which thread runs it.
struct Random {
  unsigned long long state;

  DEVICE Random(unsigned long long seed, int stream) : state(seed + 0xd1342543de82ef95ull * stream) { state = next(); }
  DEVICE unsigned long long next() {
    unsigned long long z = state += 0x9e3779b97f4a7c15ull;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9ull;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebull;
    return z ^ (z >> 31);
  }
  DEVICE int below(int count) { return int((next() >> 32) * (unsigned long long)count >> 32); }
  DEVICE float uniform() { return float(int(next() >> 40)) * 0x1p-24f; }
};
