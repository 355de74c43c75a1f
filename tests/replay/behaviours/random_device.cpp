#include <sys/auxv.h>
#include <random>

#include "tests/replay/behaviours/behaviour.h"

static const Behaviour random_device_behaviour("random_device", [] {
  // By default libstdc++ takes these from a processor instruction, without the kernel.
  std::random_device processor;
  std::random_device file("/dev/urandom");
  const auto* from_execve = reinterpret_cast<const unsigned*>(getauxval(AT_RANDOM));
  std::printf("%u %u %u\n", processor(), file(), *from_execve);
});
