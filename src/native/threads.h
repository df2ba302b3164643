#pragma once

#include <algorithm>
#include <atomic>
#include <exception>
#include <mutex>
#include <thread>
#include <vector>

namespace lattune {

// Calls work(0) ... work(tasks - 1) on up to `jobs` threads. If several tasks throw, the
// exception of the lowest one is rethrown, so that errors do not depend on `jobs`.
template <class Work>
void parallel_for(size_t tasks, int jobs, Work work) {
  std::atomic<size_t> next{0};
  std::mutex lock;
  std::exception_ptr error;
  size_t failed = tasks;
  auto run = [&] {
    for (size_t task; (task = next++) < tasks;) {
      try {
        work(task);
      } catch (...) {
        std::lock_guard<std::mutex> held(lock);
        if (task < failed) error = std::current_exception();
        failed = std::min(failed, task);
        next = tasks;
      }
    }
  };
  std::vector<std::thread> threads;
  try {
    const size_t wanted = std::min<size_t>(std::max(jobs, 1), tasks);
    while (threads.size() + 1 < wanted) threads.emplace_back(run);
  } catch (const std::exception&) {  // no more can be created, so those that exist do all the work
  }
  run();
  for (auto& thread : threads) thread.join();
  if (error) std::rethrow_exception(error);
}

// Calls work(begin, end) for blocks that cover [0, size).
template <class Work>
void parallel_blocks(size_t size, int jobs, Work work) {
  constexpr size_t block = 1 << 16;
  parallel_for((size + block - 1) / block, jobs,
               [&](size_t i) { work(i * block, std::min(size, (i + 1) * block)); });
}

}  // namespace lattune
