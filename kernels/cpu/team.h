// Threads that run one kernel together, each on its own share of the rows, as on a GPU.
//
// OpenMP would do the same, but Apple's compiler lacks it, and a second copy of its runtime beside
// PyTorch's or NumPy's aborts the process.

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <map>
#include <mutex>
#include <thread>
#if defined(__SSE__)
#include <xmmintrin.h>
#endif
#if !defined(_WIN32)
#include <pthread.h>
#endif

// The field ahead of a wave front and deep in the PML decays into denormals, which are slow.
struct FlushDenormals {
#if defined(__SSE__)
  const unsigned saved = _mm_getcsr();
  FlushDenormals() { _mm_setcsr(saved | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(saved); }
#elif defined(__aarch64__)
  unsigned long long saved;
  static void set(unsigned long long bits) { asm volatile("msr fpcr, %0" : : "r"(bits) : "memory"); }
  FlushDenormals() {
    asm volatile("mrs %0, fpcr" : "=r"(saved));
    set(saved | 1 << 24);
  }
  ~FlushDenormals() { set(saved); }
#endif
};

class Barrier {
 public:
  explicit Barrier(int size) : size(size) {}

  void wait() {
    const unsigned mine = phase;
    if (++arrived == size) {
      arrived = 0;
      ++phase;
      if (sleepers) {
        const std::lock_guard<std::mutex> held(lock);
        opened.notify_all();
      }
      return;
    }
    for (int spin = 0; spin < SPINS; ++spin) {
      if (phase != mine) return;
#if defined(__SSE__)
      _mm_pause();
#elif defined(__aarch64__)
      asm volatile("isb");
#endif
    }
    std::unique_lock<std::mutex> held(lock);
    ++sleepers;
    while (phase == mine) opened.wait_for(held, std::chrono::hours(1));
    --sleepers;
  }

 private:
  static constexpr int SPINS = 3000;  // threads that spin for long starve a busy machine
  const int size;
  std::atomic<int> arrived{0}, sleepers{0};
  std::atomic<unsigned> phase{0};
  std::mutex lock;
  std::condition_variable opened;
};

struct Thread {
  int index, count;
  Barrier* barrier;

  // This thread's share of so many items.
  Index first(Index items) const { return count > 1 ? items * index / count : 0; }
  Index end(Index items) const { return count > 1 ? items * (index + 1) / count : items; }
  void wait_for_all() const {
    if (count > 1) barrier->wait();
  }
};

using Work = void (*)(Thread, const Index* words);

// A team is never destroyed: Windows cannot join threads while it unloads a library.
class Team {
 public:
  static void run(int size, Work work, const Index* words) {
    if (size <= 1) return share(work, {0, 1, nullptr}, words);
    Team* team = hire(size);
    team->work = work, team->words = words;
    team->take_part(0);
    const std::lock_guard<std::mutex> held(idle()->lock);
    idle()->teams.emplace(size, team);
  }

 private:
  struct Idle {
    std::mutex lock;
    std::multimap<int, Team*> teams;
  };
  const int size;
  Barrier barrier;
  Work work;
  const Index* words;

  explicit Team(int size) : size(size), barrier(size) {
    for (int index = 1; index < size; ++index)
      std::thread([this, index] {
        for (;;) take_part(index);
      }).detach();
  }

  static void share(Work work, Thread thread, const Index* words) {
    [[maybe_unused]] const FlushDenormals flush;
    work(thread, words);
  }

  void take_part(int index) {
    barrier.wait();
    share(work, {index, size, &barrier}, words);
    barrier.wait();
  }

  static Idle*& idle() {
    static Idle* all = [] {
#if !defined(_WIN32)
      pthread_atfork(nullptr, nullptr, [] { idle() = new Idle; });  // a child has no threads
#endif
      return new Idle;
    }();
    return all;
  }

  static Team* hire(int size) {
    const std::lock_guard<std::mutex> held(idle()->lock);
    const auto found = idle()->teams.find(size);
    return found == idle()->teams.end() ? new Team(size) : idle()->teams.extract(found).mapped();
  }
};
