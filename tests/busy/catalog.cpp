// A product catalogue in C++, with the standard library's threads, locks, containers and shared_ptr.
// A comment of the form "bug: NAME" marks the lines that an account of that bug may name.
#include <array>
#include <atomic>
#include <deque>
#include <map>
#include <memory>
#include <mutex>
#include <random>
#include <shared_mutex>
#include <string>
#include <thread>
#include <unordered_map>
#include <vector>

#include "busy.h"

namespace {

enum Bug {
  no_bug,
  contains_then_at,
  unlocked_map,
  write_under_read_lock,
  swapped_pointer,
  growing_vector,
  shared_string,
  empty_then_pop,
  cleanup_overtakes,
  shared_generator,
};

class Prices {
 public:
  void set(int product, long price) {
    const std::lock_guard guard(mutex_);
    prices_[product] = price;  // bug: unlocked_map
  }

  void withdraw(int product) {
    const std::lock_guard guard(mutex_);
    prices_.erase(product);  // bug: contains_then_at unlocked_map
  }

  void check(int product) {
    std::unique_lock lock(mutex_, std::defer_lock);
    if (!HAS(unlocked_map)) lock.lock();
    if (!prices_.contains(product)) return;  // bug: contains_then_at unlocked_map
    if (HAS(contains_then_at)) lock.unlock();
    digest(0, 400);
    if (HAS(contains_then_at)) lock.lock();
    require(prices_.at(product) % 100 == product,
            "another product's price");  // bug: contains_then_at unlocked_map
  }

 private:
  std::mutex mutex_;
  std::map<int, long> prices_;
};

class Views {
 public:
  void count(int product) {
    std::shared_lock sharing(mutex_, std::defer_lock);
    std::unique_lock owning(mutex_, std::defer_lock);
    HAS(write_under_read_lock) ? sharing.lock() : owning.lock();
    long& views = views_[product];  // bug: write_under_read_lock
    const long before = views;      // bug: write_under_read_lock
    digest(0, 400);
    views = before + 1;  // bug: write_under_read_lock
  }

  long total() {
    const std::shared_lock sharing(mutex_);
    long sum = 0;
    for (const auto& [product, views] : views_) sum += views;
    return sum;
  }

 private:
  std::shared_mutex mutex_;
  std::unordered_map<int, long> views_;
};

class Settings {
 public:
  void reload(long version) {
    auto fresh = std::make_shared<Snapshot>(version);
    const std::lock_guard guard(mutex_);
    current_ = std::move(fresh);  // bug: swapped_pointer
  }

  void use() {
    std::unique_lock lock(mutex_, std::defer_lock);
    if (!HAS(swapped_pointer)) lock.lock();
    const std::shared_ptr<Snapshot> snapshot = current_;  // bug: swapped_pointer
    if (lock) lock.unlock();
    digest(0, 100);
    require(snapshot->check == ~snapshot->version, "settings that are gone");
  }

 private:
  struct Snapshot {
    explicit Snapshot(long number) : version(number), check(~number) {}
    Snapshot(const Snapshot&) = delete;
    Snapshot& operator=(const Snapshot&) = delete;
    ~Snapshot() { check = version; }

    long version;
    volatile long check;
  };

  std::mutex mutex_;
  std::shared_ptr<Snapshot> current_ = std::make_shared<Snapshot>(0);
};

class Audit {
 public:
  void note(long event) {
    std::unique_lock lock(mutex_, std::defer_lock);
    if (!HAS(growing_vector)) lock.lock();
    events_.push_back(event);  // bug: growing_vector
  }
  [[nodiscard]] long size() const { return std::ssize(events_); }

 private:
  std::mutex mutex_;
  std::vector<long> events_;
};

class Banner {
 public:
  void set(std::size_t size) {
    const std::lock_guard guard(mutex_);
    text_.assign(size, static_cast<char>('a' + size % 26));  // bug: shared_string
  }

  void show() {
    std::unique_lock lock(mutex_, std::defer_lock);
    if (!HAS(shared_string)) lock.lock();
    const std::string copy = text_;  // bug: shared_string
    if (lock) lock.unlock();
    require(copy.find_first_not_of(static_cast<char>('a' + copy.size() % 26)) == std::string::npos,
            "a torn banner");
  }

 private:
  std::mutex mutex_;
  std::string text_;
};

// Whoever places an order keeps it, and deletes it once another worker has shipped it.
struct Order {
  std::array<long, 2> links{};  // the allocator overwrites these
  std::atomic<bool> shipped{false};
  volatile long parcel = 1;
};

class Orders {
 public:
  void place(Order* order) {
    const std::lock_guard guard(mutex_);
    waiting_.push_back(order);
  }

  void ship() {
    std::unique_lock lock(mutex_);
    if (waiting_.empty()) return;  // bug: empty_then_pop
    if (HAS(empty_then_pop)) lock.unlock();
    digest(0, 200);
    if (HAS(empty_then_pop)) lock.lock();
    require(!waiting_.empty(), "an order shipped twice");  // bug: empty_then_pop
    Order* order = waiting_.front();                       // bug: empty_then_pop
    waiting_.pop_front();                                  // bug: empty_then_pop
    lock.unlock();
    if (HAS(cleanup_overtakes)) order->shipped = true;  // bug: cleanup_overtakes
    digest(0, 300);
    require(order->parcel == 1, "an order that is gone");  // bug: cleanup_overtakes
    if (!HAS(cleanup_overtakes)) order->shipped = true;
  }

 private:
  std::mutex mutex_;
  std::deque<Order*> waiting_;
};

void repeat(int times, const auto& step) {
  for (int time = 0; time < times; ++time) step();
}

class Coupons {
 public:
  std::uint64_t draw() {
    std::unique_lock lock(mutex_, std::defer_lock);
    if (!HAS(shared_generator)) lock.lock();
    return generator_();  // bug: shared_generator
  }

 private:
  std::mutex mutex_;
  std::mt19937 generator_;
};

struct Shop {
  alignas(64) Prices prices;
  alignas(64) Views views;
  alignas(64) Settings settings;
  alignas(64) Audit audit;
  alignas(64) Banner banner;
  alignas(64) Orders orders;
  alignas(64) Coupons coupons;
};

struct alignas(64) Clerk {
  void serve(Shop& shop) {
    const std::uint64_t request = parse_request(&random);
    const int product = static_cast<int>(request / 64 % 12);
    const std::uint64_t kind = request % 64;
    if (kind < 14) return shop.prices.check(product);
    if (kind < 18) return shop.prices.set(product, static_cast<long>(request % 1000) * 100 + product);
    if (kind < 21) return shop.prices.withdraw(product);
    if (kind < 27) return ++views, shop.views.count(product);
    if (kind < 37) return repeat(4, [&shop] { shop.settings.use(); });
    if (kind < 41) return shop.settings.reload(static_cast<long>(request));
    if (kind < 44) return ++events, shop.audit.note(product);
    if (kind < 47) return repeat(4, [&shop] { shop.banner.show(); });
    if (kind < 49) return shop.banner.set(20 + request / 64 % 200);
    if (kind < 54) return shop.orders.ship();
    if (kind < 61) return follow_order(shop);
    repeat(16, [&] { ++coupons, coupon_sum += shop.coupons.draw(); });
  }

  void follow_order(Shop& shop) {
    if (order != nullptr && !order->shipped) return;  // bug: cleanup_overtakes
    if (order != nullptr) order->parcel = 0;          // bug: cleanup_overtakes
    order = std::make_unique<Order>();                // bug: cleanup_overtakes
    shop.orders.place(order.get());
  }

  std::uint64_t random = 0;
  long views = 0;
  long events = 0;
  long coupons = 0;
  std::uint64_t coupon_sum = 0;
  std::unique_ptr<Order> order;
};

}  // namespace

int main(int argc, char** argv) {
  const long requests = requests_wanted(argc, argv);
  const auto shop = std::make_unique<Shop>();
  std::array<Clerk, worker_count> clerks;
  std::vector<std::thread> threads;
  threads.reserve(clerks.size());
  for (Clerk& clerk : clerks) {
    clerk.random = threads.size() + 1;
    threads.emplace_back([&clerk, &shop = *shop, requests] {
      for (long count = 0; count < requests / worker_count; ++count) clerk.serve(shop);
    });
  }
  for (std::thread& thread : threads) thread.join();

  long views = shop->views.total();
  long events = shop->audit.size();
  std::uint64_t coupon_sum = 0;
  std::mt19937 expected;
  for (const Clerk& clerk : clerks) {
    views -= clerk.views;
    events -= clerk.events;
    coupon_sum += clerk.coupon_sum;
    for (long count = 0; count < clerk.coupons; ++count) coupon_sum -= expected();
  }
  require(views == 0, "lost views");
  require(events == 0, "lost audit events");
  require(coupon_sum == 0, "a coupon drawn twice");
}
