// A correct program that uses most kinds of synchronisation. Its argument is the number of jobs.
#include <semaphore.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <condition_variable>
#include <cstdio>
#include <deque>
#include <future>
#include <map>
#include <shared_mutex>
#include <string>
#include <vector>

namespace {

constexpr int worker_count = 4;

std::mutex queue_mutex;
std::condition_variable queue_changed;
std::deque<int> queue;
bool closed = false;
sem_t room;

std::shared_mutex names_mutex;
std::map<int, std::string> names;
std::atomic<long> jobs_done;

std::size_t name_length(int key) {
  {
    const std::shared_lock lock(names_mutex);
    if (const auto found = names.find(key); found != names.end()) return found->second.size();
  }
  const std::unique_lock lock(names_mutex);
  return names.try_emplace(key, key, 'x').first->second.size();
}

long work() {
  for (long sum = 0;; ++jobs_done) {
    std::unique_lock lock(queue_mutex);
    queue_changed.wait(lock, [] { return closed || !queue.empty(); });
    if (queue.empty()) return sum;
    const int job = queue.front();
    queue.pop_front();
    lock.unlock();
    sem_post(&room);
    sum += static_cast<long>(name_length(job % 40));
  }
}

}  // namespace

int main(int argc, char** argv) {
  const int jobs = argc > 1 ? std::stoi(argv[1]) : 0;
  sem_init(&room, 0, 8);
  std::vector<std::future<long>> sums(worker_count);
  for (auto& sum : sums) sum = std::async(std::launch::async, work);
  for (int job = 0; job < jobs; ++job) {
    sem_wait(&room);
    const std::lock_guard lock(queue_mutex);
    queue.push_back(job);
    if (job == jobs / 2 && fork() == 0) _exit(static_cast<int>(queue.empty()));
    queue_changed.notify_one();
  }
  {
    const std::lock_guard lock(queue_mutex);
    closed = true;
  }
  queue_changed.notify_all();
  long total = 0;
  for (auto& sum : sums) total += sum.get();
  int child_status = 0;
  wait(&child_status);
  std::printf("%ld jobs, total %ld\n", jobs_done.load(), total);
  return child_status == 0 ? 0 : 1;
}
