// Passes on what can matter to other processes: all that happens in shared memory, and all that puts threads
// in order, since one may touch that memory on behalf of another.
#pragma once

#include "analysis/in_process/analysis_courier.h"
#include "runtime/areas.h"
#include "runtime/process_channels.h"

namespace retread {

class DeedRelay final : public analysis::Listener {
 public:
  DeedRelay(Session& session, AnalysisCourier& courier) : session_(session), courier_(courier) {}

  void serve(analysis::Analysis& analysis) {
    if (std::exchange(analysis_, &analysis) != nullptr) channels_.forked();
    has_threads_ = false;
  }

  void hear(const analysis::Deed& deed) override {
    has_threads_ |= deed.kind == Kind::creates;
    if (!session_.relay.is_open()) return;
    if (const Address start = channels_.at_start())
      pass_on(analysis::Deed::on(Kind::receives, ThreadId::main, start));
    if (deed.kind >= Kind::creates) return pass_on(deed);
    analysis::Deed named = deed;
    named.access.address = name_of(deed.access.address);
    if (deed.mutex != 0) named.mutex = name_of(deed.mutex);
    const bool is_common = named.access.address >> 63U != 0;
    const bool orders = deed.kind != Kind::accesses || !is_plain(deed.access.form);
    if (is_common || (orders && has_threads_)) pass_on(named);
  }

  void before_syscall(ThreadId thread, const Syscall& call) { send(thread, channels_.sent_on(call)); }
  void after_syscall(ThreadId thread, const Syscall& call, long result) {
    for (const Address channel : channels_.received_from(call, result)) receive(thread, channel);
  }
  void handles(ThreadId thread) { receive(thread, ProcessChannels::for_signals()); }
  void process_ending() {
    for (const ThreadId thread : analysis_->threads()) send(thread, ProcessChannels::at_end());
    session_.relay.flush(session_.mailbox);
  }

 private:
  using Kind = analysis::Deed::Kind;

  void send(ThreadId thread, const ProcessChannels::Channels& channels) {
    for (const Address channel : channels) {
      if (channel != 0 && session_.relay.is_open()) analysis_->send_abroad(thread, channel);
    }
  }
  void receive(ThreadId thread, Address channel) {
    if (channel != 0) hear(analysis::Deed::on(Kind::receives, thread, channel));
  }

  static Address name_of(Address address) {
    constexpr unsigned address_bits = 48;
    if (ProcessChannels::is_channel(address)) return address;
    const Address common = areas::common_name(address);
    return common != 0 ? common
                       : address % (Address{1} << address_bits) | runtime.process.link.process % 0x8000
                                                                      << address_bits;
  }

  void pass_on(const analysis::Deed& deed) {
    const analysis::RelayedDeed item{
        deed, static_cast<std::uint32_t>(runtime.process.link.process),
        deed.kind <= Kind::returns
            ? courier_.name_place(deed.access.site, analysis_->thread(deed.thread).calls)
            : 0,
        track_of(*current_thread).events_done};
    session_.relay.add(text_of(bytes_of(item)), session_.mailbox);
  }

  Session& session_;
  AnalysisCourier& courier_;
  analysis::Analysis* analysis_ = nullptr;
  ProcessChannels channels_;
  bool has_threads_ = false;
};

}  // namespace retread
