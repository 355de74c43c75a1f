// The calls that a thread is in, as far as they are needed to tell places apart.
#pragma once

#include "explorer/in_process/trace.h"
#include "runtime/probes/module.h"

namespace retread::explorer {

inline SiteKey site_at(Address pc) {
  const Module* module = module_at(pc);
  return module == nullptr ? SiteKey::none : site_key(digest_of(module->build_id), pc - module->base);
}

inline SiteKey site_at(const Probe* probe, std::uint32_t offset) {
  const Module* module = module_of(*probe);
  return module == nullptr ? SiteKey::none : site_key(digest_of(module->build_id), offset);
}

class CallStack {
 public:
  // An exception or a longjmp skips returns, so frames are dropped by their stack pointers.
  [[gnu::always_inline]] void returned(Address sp) {
    while (depth_ != 0 && frames_[(depth_ - 1) % kept].sp <= sp) --depth_;
  }
  [[gnu::always_inline]] void call(const Probe& probe, Address sp) {
    returned(sp);
    frames_[depth_++ % kept] = {sp, &probe, probe.offset};
  }

  [[nodiscard]] Place place_of(SiteKey site) const {
    auto hash = static_cast<std::uint64_t>(site);
    for (std::size_t up = 0; up < std::min(depth_, telling); ++up)
      hash = hash * 0x1'0000'01b3 + frame(up).offset;
    return Place{mix(0, hash) | 1U};
  }

  [[nodiscard]] Callers callers_of(Place place) const {
    Callers callers{place, {}};
    for (std::size_t up = 0; up < std::min(depth_, telling); ++up) {
      callers.calls[up] = site_at(frame(up).probe, frame(up).offset);
    }
    return callers;
  }

 private:
  static constexpr std::size_t kept = 64;
  static constexpr std::size_t telling = std::tuple_size_v<decltype(Callers::calls)>;

  struct Frame {
    Address sp;
    const Probe* probe;
    std::uint32_t offset;
  };

  [[nodiscard]] const Frame& frame(std::size_t up) const { return frames_[(depth_ - 1 - up) % kept]; }

  std::size_t depth_ = 0;
  std::array<Frame, kept> frames_{};
};

}  // namespace retread::explorer
