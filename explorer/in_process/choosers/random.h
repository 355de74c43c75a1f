// A random walk: every option is as likely as any other.
#pragma once

#include "explorer/in_process/choosers/chooser.h"

namespace retread::explorer {

class RandomChooser final : public Chooser {
 public:
  explicit RandomChooser(std::uint64_t seed) : dice_(seed) {}

  std::size_t choose(const Choice& choice) override { return dice_.below(choice.options.size()); }

 private:
  Dice dice_;
};

}  // namespace retread::explorer
