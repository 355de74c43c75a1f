// Keeps the last events of a run, from which `learn --avoid` and `explain` work out why it failed.
#pragma once

#include <utility>
#include <vector>

#include "constraints/learning/site_table.h"

namespace retread {

class Tracer {
 public:
  struct Step {
    TraceStep::Kind kind;
    std::uint16_t size;
    ThreadId thread;
    SiteId site;
    Address address;
    std::uint8_t call_size = 0;
  };

  void add(const Step& step, const SiteTable& sites) {
    steps_.push_back(step);
    if (steps_.size() < capacity) return;
    // A site may yet turn out to be shared, so the recent steps all stay.
    thin_out(sites, capacity / 4, capacity / 2);
  }

  // The thread's last accesses were those of this call, of memcpy or its kin.
  void note_call(ThreadId thread, const SiteRecord& call, const SiteTable& sites) {
    for (auto step = steps_.rbegin(); step != steps_.rend() && step - steps_.rbegin() < 2; ++step) {
      if (step->thread == thread && sites[step->site].pc == call.pc) step->call_size = call.extent;
    }
  }

  // The steps that can have to do with other threads. A run that fails early has not shown all that is
  // shared, so each thread's last steps are among them whatever they touch.
  std::vector<Step> take(const SiteTable& sites) {
    thin_out(sites, 0, most_sent);
    return std::exchange(steps_, {});
  }

 private:
  static constexpr std::size_t capacity = std::size_t{1} << 20U;
  static constexpr std::size_t most_sent = 200'000;
  static constexpr std::uint32_t last_steps = 32;

  void thin_out(const SiteTable& sites, std::size_t spared, std::size_t most) {
    std::vector<std::uint32_t> seen;  // by thread
    auto kept = steps_.end();
    for (auto step = steps_.end(); step != steps_.begin() && std::size_t(steps_.end() - kept) < most;) {
      const std::uint32_t thread = number_of((--step)->thread);
      if (seen.size() <= thread) seen.resize(thread + 1);
      if (seen[thread]++ < last_steps || std::size_t(steps_.end() - step) <= spared ||
          step->kind >= TraceStep::Kind::wants_lock || deserves_probe(sites[step->site].traits)) {
        *--kept = *step;
      }
    }
    steps_.erase(steps_.begin(), kept);
  }

  std::vector<Step> steps_;
};

}  // namespace retread
