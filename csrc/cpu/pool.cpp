#include "cpu/pool.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#if !defined(_WIN32)
#include <pthread.h>
#endif
#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

namespace rk {

using Clock = std::chrono::steady_clock;
constexpr std::chrono::milliseconds POLL_INTERVAL{50}, LINGER{1};

namespace {

// A thread that sleeps may be woken on its waker's core, and share it for longer than a small call
// lasts. So a thread stays awake for a moment first, while giving way to any other.
template <class Ready>
void linger(Ready ready) {
  const Clock::time_point end = Clock::now() + LINGER;
  while (!ready() && Clock::now() < end) std::this_thread::yield();
}

// Far from the runs, correlations pass through the denormal numbers, which x86 handles slowly.
// The mode also fixes the rounding, which threads would otherwise inherit from their creator.
class FloatingPointMode {
#if defined(__SSE2__)
 public:
  explicit FloatingPointMode(bool flush) { _mm_setcsr(flush ? 0x9fc0 : 0x1f80); }
  ~FloatingPointMode() { _mm_setcsr(saved_); }

 private:
  unsigned saved_ = _mm_getcsr();
#else
 public:
  explicit FloatingPointMode(bool) {}
#endif
};

// The calling thread's, kept between runs: one long call may be made of many short runs.
thread_local Clock::time_point last_poll = Clock::now();

}  // namespace

struct Run {
  Index count;
  void (*work)(const void*, Tasks&);
  const void* context;
  bool (*interrupted)();
  std::atomic<Index> next{0};
  std::atomic<bool> stop{false};
  std::exception_ptr error = nullptr;  // written by whoever sets `stop` first
  std::atomic<Index> busy{0};          // changed under the pool's lock

  void fail(std::exception_ptr reason) {
    if (!stop.exchange(true)) error = reason;
  }

  void take_part(bool on_caller) {
    const FloatingPointMode mode(true);
    try {
      Tasks tasks(*this, on_caller);
      work(context, tasks);
    } catch (...) {
      fail(std::current_exception());
    }
  }

  void poll() {
    if (!interrupted || stop || Clock::now() - last_poll < POLL_INTERVAL) return;
    const FloatingPointMode mode(false);
    if (interrupted()) fail(std::make_exception_ptr(Interrupted{}));
    last_poll = Clock::now();
  }
};

bool Tasks::stopped() {
  if (on_caller_) run_.poll();
  return run_.stop;
}

bool Tasks::next(Index& task) { return !stopped() && (task = run_.next++) < run_.count; }

namespace {

class Pool {
 public:
  void share(Run& run, Index helpers) {
    std::unique_lock lock(mutex_);
    grow(helpers);
    open_.insert(open_.end(), helpers, &run);
    seats_ = open_.size();
    const Index asleep = fewer(helpers, seats_ - lingering_);
    lock.unlock();
    for (Index i = 0; i < asleep; ++i) posted_.notify_one();
    run.take_part(true);
    lock.lock();
    open_.erase(std::remove(open_.begin(), open_.end(), &run), open_.end());
    seats_ = open_.size();
    lock.unlock();
    linger([&] { return run.busy == 0; });
    lock.lock();
    while (!finished_.wait_for(lock, POLL_INTERVAL, [&] { return run.busy == 0; })) {
      lock.unlock();
      run.poll();
      lock.lock();
    }
  }

 private:
  void grow(Index wanted) {
    try {
      for (; workers_ < wanted; ++workers_) std::thread([this] { serve(); }).detach();
    } catch (const std::system_error&) {
      // The system has no more threads to give. Those that exist do the work, to the same bits.
    }
  }

  void serve() {
    std::unique_lock lock(mutex_);
    while (true) {
      ++lingering_;
      lock.unlock();
      linger([&] { return seats_ > 0; });
      lock.lock();
      --lingering_;
      if (open_.empty()) posted_.wait(lock);
      if (open_.empty()) continue;
      Run& run = *open_.front();
      open_.erase(open_.begin());
      seats_ = open_.size();
      ++run.busy;
      lock.unlock();
      run.take_part(false);
      lock.lock();
      if (--run.busy == 0) finished_.notify_all();
    }
  }

  std::mutex mutex_;
  std::condition_variable posted_, finished_;
  std::vector<Run*> open_;       // a run, once for each helper that it still wants
  std::atomic<Index> seats_{0};  // their count, to be read without the lock
  Index workers_ = 0, lingering_ = 0;
};

// Never destroyed, since its threads outlive main. A forked child has none of those threads and
// may have a held lock, so it starts a pool of its own.
Pool* pool = [] {
#if !defined(_WIN32)
  pthread_atfork(nullptr, nullptr, [] { pool = new Pool; });
#endif
  return new Pool;
}();

}  // namespace

void run_tasks(const Threads& threads, Index count, void (*work)(const void*, Tasks&),
               const void* context) {
  Run run{count, work, context, threads.interrupted};
  if (const Index helpers = fewer(threads.count, count) - 1; helpers > 0) {
    pool->share(run, helpers);
  } else {
    run.take_part(true);
  }
  if (run.error) std::rethrow_exception(run.error);
}

}  // namespace rk
