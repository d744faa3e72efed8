// Maximum closure by Hochbaum's pseudoflow, lowest label first. It is sequential work, for the CPU alone.
// A node is "this block is mined by this period". It needs the same block in the next period, and the blocks above it
// in its own. Arcs are never stored: they have no capacity, so only those in the forest carry flow.
// A block has nodes only for the periods of its band, and they lie side by side.
// RUN, Node, ClosureState and the exported functions are declared in gpuopt/bound/closure/max_closure.py.

constexpr int NONE = -1;

// A label in one byte, so that many can be compared at once. All from HIGH on look alike.
typedef unsigned char Tag;
constexpr int HIGH = 254, NO_TAG = 255;
typedef Tag Tags __attribute__((vector_size(RUN), aligned(1)));
static Tag tag_of(int label) { return label < HIGH ? label : HIGH; }

// Matches are rare, so one branch serves a batch.
static int find_tag(const Tag* tags, const int* places, int first, int end, Tag wanted) {
  constexpr int BATCH = 8;
  for (; first + BATCH <= end; first += BATCH) {
    int differences = 0;  // negative if any is 0
    for (int i = 0; i < BATCH; ++i) differences |= (tags[places[first + i]] ^ wanted) - 1;
    if (differences < 0) break;
  }
  while (first < end && tags[places[first]] != wanted) ++first;
  return first;
}

struct Closure : ClosureState {
  long long place_of(const Node& node) const { return (long long)node.period * cells + cell[node.block]; }
  void set_label(Node& node, int label) const {
    node.label = label;
    tags[place_of(node)] = label > highest ? NO_TAG : tag_of(label);
  }
  int index_of(int block, int period) const { return origin[block] + period; }
  bool is_present(const Node& node) const {
    return earliest[node.block] <= node.period && node.period < latest[node.block];
  }

  void attach(int child, int parent) {
    Node &node = nodes[child], &above = nodes[parent];
    node.parent = parent;
    node.previous = NONE;
    node.next = above.child;
    if (above.child != NONE) nodes[above.child].previous = child;
    above.child = child;
  }

  void detach(int child) {
    Node& node = nodes[child];
    (node.previous == NONE ? nodes[node.parent].child : nodes[node.previous].next) = node.next;
    if (node.next != NONE) nodes[node.next].previous = node.previous;
    node.parent = NONE;
  }

  void enqueue(int root) {
    const int at = nodes[root].label;
    nodes[root].next = strong_roots[at];
    strong_roots[at] = root;
    if (at < lowest) lowest = at;
  }

  void raise(Node& node) {
    const int at = node.label;
    if (at == highest) {
      strong_roots[++highest] = NONE;
      population[highest] = 0;
    }
    --population[at];
    ++population[at + 1];
    set_label(node, at + 1);
    node.next_arc = 0;
  }

  // Nearly every search fails. Labels only rise, so one pass over the pattern rules out a whole run of cells.
  int raise_floors(long long place) const {
    const long long first = place / RUN * RUN;
    Tags least = *(const Tags*)(tags + first + cells);
#pragma GCC unroll 4
    for (int step = 0; step < steps; ++step) {
      const Tags reached = *(const Tags*)(tags + first + pattern[step]);
      least = reached < least ? reached : least;
    }
    *(Tags*)(floors + first) = least;
    return floors[place];
  }

  // The next node that this one needs and that has the wanted label.
  int find_needed(Node& node, int wanted) const {
    const int own_cell = cell[node.block], tag = tag_of(wanted);
    const Tag* const level = tags + (long long)node.period * cells;
    const auto among = [&](int from, const int* places, int first, int end) {
      for (int arc = first; (arc = find_tag(level + from, places, arc, end, tag)) < end; ++arc) {
        const int found = index_of(block_at[from + places[arc]], node.period);
        node.next_arc = arc;
        if (tag < HIGH || nodes[found].label == wanted) return found;
      }
      node.next_arc = end;
      return NONE;
    };
    const long long place = place_of(node);
    const bool is_near = floors[place] <= tag && (node.next_arc || raise_floors(place) <= tag);
    if (is_near && node.next_arc < steps) {
      if (const int found = among(own_cell, pattern, node.next_arc, steps); found != NONE) return found;
    }
    if (const int first = arc_start[node.block], arcs = arc_start[node.block + 1] - first; arcs) {
      const int found = among(0, arc_head + first - steps, node.next_arc < steps ? steps : node.next_arc, steps + arcs);
      if (found != NONE) return found;
    }
    const int later = index_of(node.block, node.period + 1);
    return is_near && level[own_cell + cells] == tag && nodes[later].label == wanted ? later : NONE;
  }

  // Hangs the strong branch from the weak node by `strong`, turning the path to its root upside down.
  void merge(int strong, int weak) {
    double mass = 0;
    bool needs_parent = true;
    for (int current = strong, parent = weak; current != NONE;) {
      Node& node = nodes[current];
      const Node old = node;
      if (old.parent != NONE) detach(current);
      attach(current, parent);
      node.mass = mass;
      node.needs_parent = needs_parent;
      mass = -old.mass;
      needs_parent = !old.needs_parent;
      parent = current;
      current = old.parent;
    }
  }

  // Against an arc, no more can pass than already flows along it; the rest stays in a branch of its own.
  void push(int current, double excess) {
    for (int parent; excess > 0 && (parent = nodes[current].parent) != NONE; current = parent) {
      Node& node = nodes[current];
      const double before = node.mass;
      node.mass += excess;
      if (node.needs_parent || node.mass <= 0) continue;
      excess = -before;
      detach(current);
      enqueue(current);
    }
    if (excess > 0 && (nodes[current].mass += excess) > 0) enqueue(current);
  }

  // Searches the part of the branch that has its root's label, raising each node that leads nowhere.
  void process(int root) {
    const int at = lowest;
    int current = root;
    while (true) {
      __builtin_prefetch(nodes + nodes[current].child);
      __builtin_prefetch(nodes + nodes[current].next);
      const int weak = at ? find_needed(nodes[current], at - 1) : NONE;
      if (weak != NONE) {
        const double excess = nodes[root].mass;
        merge(current, weak);
        return push(root, excess);
      }
      int candidate = nodes[current].child;
      while (true) {
        while (candidate != NONE && nodes[candidate].label != at) candidate = nodes[candidate].next;
        if (candidate != NONE) break;
        raise(nodes[current]);
        if (current == root) return enqueue(root);
        candidate = nodes[current].next;
        current = nodes[current].parent;
      }
      current = candidate;
    }
  }

  // Children before parents. `leave` may detach its node.
  template <class Action>
  void walk_branch(int root, Action leave) {
    for (int current = root;;) {
      while (nodes[current].child != NONE) current = nodes[current].child;
      while (true) {
        const int next = nodes[current].next, parent = nodes[current].parent;
        leave(current);
        if (current == root) return;
        current = next == NONE ? parent : next;
        if (next != NONE) break;
      }
    }
  }

  // Warm start: keeps each edge of the old forest along which, with the new values, flow still runs the right way.
  void reload_forest(const Node* old, int old_count) {
    for (const Node* node = old; node < old + old_count; ++node) {
      if (node->parent == NONE || !is_present(*node) || !is_present(old[node->parent])) continue;
      const int child = index_of(node->block, node->period);
      attach(child, index_of(old[node->parent].block, old[node->parent].period));
      nodes[child].needs_parent = node->needs_parent;
    }
    for (int root = 0; root < count; ++root) {
      if (nodes[root].parent != NONE || nodes[root].child == NONE || nodes[root].next_arc == NONE) continue;
      walk_branch(root, [&](int current) {
        Node& node = nodes[current];
        node.next_arc = NONE;  // marks it as done
        if (node.parent == NONE) return;
        if ((node.mass > 0) == node.needs_parent) {
          nodes[node.parent].mass += node.mass;
        } else {
          detach(current);
        }
      });
    }
  }

  void start(const double* values, const Node* old, int old_count) {
    __builtin_memset(tags, NO_TAG, (periods + 1LL) * cells + RUN);
    __builtin_memset(floors, 0, (long long)periods * cells);
    lowest = highest = 0;
    for (int block = 0, index = 0; block < blocks; ++block) {
      origin[block] = index - earliest[block];
      for (short period = earliest[block]; period < latest[block]; ++period, ++index) {
        const double* const value = values + (long long)period * blocks + block;
        const double gain = *value - (period + 1 < periods ? value[blocks] : 0);
        nodes[index] = {gain, NONE, NONE, NONE, NONE, block, 0, 0, period, false};
        set_label(nodes[index], 0);
      }
    }
    reload_forest(old, old_count);
    strong_roots[0] = NONE;
    population[0] = count;
    for (int index = 0; index < count; ++index) {
      nodes[index].next_arc = 0;
      if (nodes[index].parent == NONE && nodes[index].mass > 0) enqueue(index);
    }
  }

  // Done when no node lies just below the lowest strong root: nothing then leads from an excess to a deficit.
  bool advance(int roots) {
    for (; roots > 0; --roots) {
      while (lowest <= highest && strong_roots[lowest] == NONE) ++lowest;
      if (lowest > highest || (lowest > 0 && population[lowest - 1] == 0)) return true;
      const int root = strong_roots[lowest];
      strong_roots[lowest] = nodes[root].next;
      process(root);
    }
    return false;
  }

  // The smallest maximum closure is what the excesses reach. The buckets serve as the stack.
  void mark_reached(short* mined_in) {
    constexpr int REACHED = 0x7f7f7f7f;
    int size = 0;
    const auto reach = [&](int index) {
      Node& node = nodes[index];
      if (node.label == REACHED) return;
      set_label(node, REACHED);
      strong_roots[size++] = index;
      if (node.period < mined_in[node.block]) mined_in[node.block] = node.period;
    };
    for (int index = 0; index < count; ++index) {
      if (nodes[index].parent == NONE && nodes[index].mass > 0) reach(index);
      while (size) {
        const Node& node = nodes[strong_roots[--size]];
        if (node.parent != NONE && node.mass < 0) reach(node.parent);
        for (int child = node.child; child != NONE; child = nodes[child].next) {
          if (nodes[child].mass > 0) reach(child);
        }
        const int own_cell = cell[node.block];
        const Tag* const level = tags + (long long)node.period * cells;
        const auto need = [&](int other) {
          if (level[other] != NO_TAG) reach(index_of(block_at[other], node.period));
        };
        for (int arc = 0; arc < steps; ++arc) need(own_cell + pattern[arc]);
        for (int arc = arc_start[node.block]; arc < arc_start[node.block + 1]; ++arc) need(arc_head[arc]);
        if (node.period + 1 < latest[node.block]) reach(index_of(node.block, node.period + 1));
      }
    }
  }
};

// `values` is what each block is worth if it is mined in each period. `old` is the forest of an earlier solve, in any
// band.
EXPORT void start_closure(ClosureState* state, const double* values, const Node* old, int old_count) {
  Closure closure = {*state};
  closure.start(values, old, old_count);
  *state = closure;
}

// Works on so many strong roots at most. Returns whether the closure is solved.
EXPORT bool advance_closure(ClosureState* state, int roots) {
  Closure closure = {*state};
  const bool is_solved = closure.advance(roots);
  *state = closure;
  return is_solved;
}

// No closure is worth more than the excesses of any flow, finished or not.
EXPORT double total_excess(ClosureState* closure) {
  double total = 0;
  for (int index = 0; index < closure->count; ++index) {
    const Node& node = closure->nodes[index];
    if (node.parent == NONE && node.mass > 0) total += node.mass;
  }
  return total;
}

// `mined_in` must start as `latest`.
EXPORT void read_smallest_closure(ClosureState* state, short* mined_in) { Closure{*state}.mark_reached(mined_in); }

// Any maximum closure, which is quicker: the nodes above the gap in the labels. `mined_in` must start as `latest`.
EXPORT void read_closure(ClosureState* closure, short* mined_in) {
  for (int index = closure->count - 1; index >= 0; --index) {
    const Node& node = closure->nodes[index];
    if (node.label >= closure->lowest) mined_in[node.block] = node.period;
  }
}
