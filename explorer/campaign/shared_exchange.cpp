#include "explorer/campaign/shared_exchange.h"

#include <sys/mman.h>
#include <unistd.h>

#include "common/user_error.h"

namespace retread::explorer {
namespace {

template <typename Entry, unsigned capacity_bits>
std::vector<Entry> take_entries(SharedList<Entry, capacity_bits>& list) {
  std::vector<Entry> entries(list.entries().begin(), list.entries().end());
  list.clear();
  return entries;
}

}  // namespace

SharedExchange::SharedExchange(SharedSession& session) {
  session->watcher = Watcher::explorer;
  session.set_attachment(std::as_bytes(std::span<const int>(std::array{file_.get()})));
  constexpr std::string_view name = "the memory shared with the explorer";
  if (ftruncate(file_.get(), sizeof(Exchange)) != 0) throw_errno("size", name);
  void* memory = mmap(nullptr, sizeof(Exchange), PROT_READ | PROT_WRITE, MAP_SHARED, file_.get(), 0);
  if (memory == MAP_FAILED) throw_errno("map", name);
  exchange_ = static_cast<Exchange*>(memory);
}

SharedExchange::~SharedExchange() { munmap(exchange_, sizeof(Exchange)); }

Trace SharedExchange::take_trace() {
  RunLog& log = exchange_->log;
  Trace trace;
  trace.whole = log.decisions.entries().size() == log.decisions.appended();
  trace.decisions = take_entries(log.decisions);
  trace.decisions.erase(std::ranges::find(trace.decisions, ThreadId::none, &Decision::to),
                        trace.decisions.end());
  trace.dependences = take_entries(log.dependences);
  trace.events = take_entries(log.events);
  trace.callers = take_entries(log.callers);
  trace.paths = take_entries(log.paths);
  std::ranges::sort(trace.paths);
  trace.trap_changes = take_entries(log.traps);
  trace.conflicts = take_entries(log.conflicts);
  trace.skipped_points = log.skipped_points.exchange(false);
  trace.had_outside_events = log.had_outside_events.exchange(false);
  log.processes = 0;
  return trace;
}

}  // namespace retread::explorer
