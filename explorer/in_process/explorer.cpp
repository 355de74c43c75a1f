#include "explorer/in_process/explorer.h"

#include <fcntl.h>
#include <sys/mman.h>

#include "explorer/in_process/conductor.h"
#include "explorer/in_process/delay/delayer.h"
#include "explorer/in_process/fork_server.h"
#include "recorder/in_process/parallel_recorder.h"
#include "replayer/in_process/replayer.h"
#include "runtime/base/private_memory.h"
#include "runtime/libc_thread.h"

namespace retread {
namespace {

explorer::Exchange& map_exchange(const Session& session) {
  constexpr std::size_t size = sizeof(explorer::Exchange);
  Text path;
  path << "/proc/" << runtime.process.link.supervisor << "/fd/" << session.view<int>(session.attachment)[0];
  const kernel::Descriptor file(kernel::call(SYS_open, path.c_str(), O_RDWR | O_CLOEXEC));
  const long address = kernel::call(SYS_mmap, private_memory::reserve(size), size, PROT_READ | PROT_WRITE,
                                    MAP_SHARED | MAP_FIXED, file.get(), 0);
  if (!kernel::failed(address)) return *pointer_to<explorer::Exchange>(address);
  report(MessageKind::failure, Text() << "the explorer cannot map " << path.view());
  for (;;) kernel::call(SYS_exit_group, 1);
}

}  // namespace

void start_explorer(Session& session, Address initial_stack) {
  explorer::Exchange& exchange = map_exchange(session);
  if (session.activity == Activity::replay)
    return start_runtime(*new Replayer, Observers::of(new explorer::Conductor(exchange, false)),
                         initial_stack);
  if (!session.serial) {
    // Sparse probes load quickly, so each run does that for itself.
    libc_thread::find_layout();
    explorer::serve_runs(exchange.orders);
    return start_runtime(*new ParallelRecorder, Observers::of(new explorer::Delayer(exchange)),
                         initial_stack);
  }
  auto* conductor = new explorer::Conductor(exchange, true);
  if (!exchange.orders.has_server) conductor->recorder().rehearse();
  start_runtime(conductor->recorder(), Observers::of(conductor), initial_stack);
  if (explorer::serve_runs(exchange.orders))
    conductor->recorder().begin_in_earnest(*current_thread, initial_stack);
}

}  // namespace retread
