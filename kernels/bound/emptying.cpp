// What the rock that is pledged to a mixed stockpile would gain, for each time and outlet at which the pile may be
// emptied. It is for the CPU alone. Pile and the exported function are declared in gpuopt/bound/tightening/emptying.py.

// A block-scenario enters the pile in its best period, or stays out. `steps[t, exit]` gains what period t adds to that
// choice when the later periods before the exit are open already.
EXPORT void add_gains(Pile* pile, const double* amounts, const double* floor, const bool* is_pledged, int count) {
  const int periods = pile->periods, outlets = pile->outlets, exits = pile->exits;
  double* __restrict const best = pile->best, * __restrict const gain = pile->gain;
  for (int item = 0; item < count; ++item) {
    for (int exit = 0; exit < exits; ++exit) best[exit] = 0;
    for (int period = periods - 1; period >= 0; --period) {
      const long long place = (long long)period * count + item;
      if (!is_pledged[place]) continue;
      const int first = (period + 1) * outlets;
      for (int exit = first; exit < exits; ++exit) gain[exit] = -floor[place];
      for (int attribute = 0; attribute < pile->attributes; ++attribute) {
        const double amount = amounts[(long long)attribute * count + item];
        const double* const unit_value = pile->unit_values + ((long long)period * pile->attributes + attribute) * exits;
        for (int exit = first; exit < exits; ++exit) gain[exit] += amount * unit_value[exit];
      }
      double* __restrict const steps = pile->steps + (long long)period * exits;
      for (int exit = first; exit < exits; ++exit) {
        const double higher = gain[exit] > best[exit] ? gain[exit] : best[exit];
        steps[exit] += higher - best[exit];
        best[exit] = higher;
      }
    }
  }
}
