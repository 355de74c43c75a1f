#include "replayer/debug/gdb_server.h"

#include <fmt/format.h>

#include <numeric>

#include "replayer/debug/host_files.h"
#include "replayer/debug/register_file.h"

namespace retread {
namespace {

// gdb's numbers differ from Linux's for these. It takes the rest of those that end programs as they are.
int to_gdb_signal(int signal) {
  static const std::map<int, int> numbers{{SIGBUS, 10},  {SIGSYS, 12}, {SIGUSR1, 30},
                                          {SIGUSR2, 31}, {SIGIO, 23},  {Debuggee::ignored_signal, 44}};
  const auto found = numbers.find(signal);
  return found == numbers.end() ? signal : found->second;
}

std::string verdict(bool succeeded) { return succeeded ? "OK" : "E01"; }

// Either number is zero for any or all.
struct GdbThread {
  int process = 0;
  int thread = 0;

  static GdbThread take(std::string_view& text) {
    const auto take_id = [&text] {
      return text.starts_with('-') ? 0 : static_cast<int>(take_hex_number(text));
    };
    GdbThread name;
    if (text.starts_with('p')) {
      text.remove_prefix(1);
      name.process = take_id();
    }
    name.thread = take_id();
    return name;
  }
};

// The part of `contents` that a qXfer packet asks for.
std::string part_of(const std::string& contents, std::string_view request) {
  request.remove_prefix(request.find(':') + 1);
  return "l" + contents.substr(std::min(take_hex_number(request), contents.size()));
}

class GdbServer {
 public:
  GdbServer(PacketStream& stream, Debuggee& debuggee, const Recording& recording, const Halt& first)
      : stream_(stream), debuggee_(debuggee), files_(recording), halt_(first), selected_(first.thread) {}

  void run() {
    while (const std::optional<std::string> packet = stream_.receive()) {
      if (packet->starts_with('k')) return;
      stream_.send(packet->empty() ? "" : answer(*packet));
      if (*packet == "QStartNoAckMode") stream_.stop_acknowledging();
    }
  }

 private:
  [[nodiscard]] bool is_alive() const {
    return halt_.kind != Halt::Kind::exited && halt_.kind != Halt::Kind::killed;
  }

  // An empty answer means that the request is not supported.
  std::string answer(std::string_view packet) {
    std::string_view rest = packet.substr(1);
    if (!is_alive() && std::string_view("gGmMbDT").find(packet[0]) != std::string_view::npos)
      return verdict(false);
    switch (packet[0]) {
      case '!':
        return "OK";
      case '?':
        return stop_reply();
      case 'H':
        return select(rest);
      case 'T':
        return verdict(find(GdbThread::take(rest)).has_value());
      case 'g':
        return to_hex(registers().bytes());
      case 'G': {
        RegisterFile file = registers();
        file.assign(from_hex(rest));
        debuggee_.cursor().change_registers(selected_, file.general, file.floating);
        return "OK";
      }
      case 'm': {
        const Address address = take_hex_number(rest);
        const std::string bytes =
            debuggee_.cursor().view().read(address, std::min(take_hex_number(rest), largest_packet / 2));
        return bytes.empty() ? verdict(false) : to_hex(bytes);
      }
      case 'M': {
        const Address address = take_hex_number(rest);
        take_hex_number(rest);
        return verdict(debuggee_.cursor().write(address, from_hex(rest)));
      }
      case 'Z':
      case 'z':
        return change_trap(packet[0] == 'Z', rest);
      case 'b':
        return resume({true, rest == "s" ? std::optional(alone_.value_or(selected_)) : std::nullopt, alone_});
      case 'D':
        return detach(rest);
      default:
        return answer_by_name(packet);
    }
  }

  std::string answer_by_name(std::string_view packet) {
    const auto take = [&packet](std::string_view name) {
      const bool matches = packet.starts_with(name);
      if (matches) packet.remove_prefix(name.size());
      return matches;
    };
    if (take("qSupported")) {
      return fmt::format(
          "PacketSize={:x};QStartNoAckMode+;qXfer:auxv:read+;qXfer:exec-file:read+;swbreak+;multiprocess+;"
          "vContSupported+;fork-events+;exec-events+;ReverseStep+;ReverseContinue+",
          largest_packet);
    }
    if (take("QStartNoAckMode") || take("qSymbol:")) return "OK";
    if (take("qAttached")) return "0";
    if (take("qfThreadInfo")) return thread_list();
    if (take("qsThreadInfo")) return "l";
    if (take("qRcmd,")) return obey(from_hex(packet));
    if (take("vCont?")) return "vCont;c;C;s;S";
    if (take("vRun")) return report(debuggee_.start_again());
    if (take("vKill")) {
      halt_ = {Halt::Kind::killed, {}, SIGKILL};
      return "OK";
    }
    if (take("vFile:")) return files_.answer(packet, debuggee_.cursor().tracee().id());
    if (!is_alive()) return "";
    if (take("qThreadExtraInfo,"))
      return to_hex(
          fmt::format("recorded thread {}", number_of(find(GdbThread::take(packet)).value_or(Fiber{}).id)));
    if (take("qGetTLSAddr:")) return thread_local_address(packet);
    if (take("qXfer:auxv:read:")) return part_of(proc_file(debuggee_.cursor().tracee().id(), "auxv"), packet);
    if (take("qXfer:exec-file:read:"))
      return part_of(debuggee_.cursor().view().runtime().program_path(), packet);
    if (take("vCont;")) return resume(plan_of(packet));
    return packet == "qC" ? "QC" + name_of(halt_.thread) : "";
  }

  std::optional<Fiber> find(GdbThread name) {
    const std::vector<Fiber> all = debuggee_.threads();
    const auto found = std::ranges::find(all, name.thread, &Fiber::recorded_id);
    return found == all.end() ? std::nullopt : std::optional(*found);
  }

  [[nodiscard]] std::string name_of(const Fiber& fiber) const {
    return fmt::format("p{:x}.{:x}", debuggee_.process_id(), fiber.recorded_id);
  }

  std::string name_of(ThreadId thread) {
    const std::vector<Fiber> all = debuggee_.threads();
    const auto found = std::ranges::find(all, thread, &Fiber::id);
    return name_of(found != all.end() ? *found : all.at(0));
  }

  std::string thread_list() {
    std::string list;
    for (const Fiber& fiber : is_alive() ? debuggee_.threads() : std::vector<Fiber>())
      list += (list.empty() ? "m" : ",") + name_of(fiber);
    return list.empty() ? "l" : list;
  }

  std::string select(std::string_view request) {
    const bool to_resume = request.starts_with('c');
    const GdbThread name = GdbThread::take(request = request.substr(request.empty() ? 0 : 1));
    const std::optional<Fiber> fiber = is_alive() ? find(name) : std::nullopt;
    if (to_resume) {
      alone_ = fiber ? std::optional(fiber->id) : std::nullopt;
    } else {
      selected_process_ = name.process;
      selected_ = fiber ? fiber->id : name.thread == 0 ? selected_ : halt_.thread;
    }
    return "OK";
  }

  // Zero if the thread has not used that module's variables yet.
  std::string thread_local_address(std::string_view request) {
    constexpr Address unallocated = -1;
    const ProcessMemory& memory = debuggee_.cursor().tracee().memory();
    const Address pointer = find(GdbThread::take(request)).value_or(Fiber{}).thread_pointer;
    const std::uint64_t offset = take_hex_number(request);
    const auto module =
        memory.get<std::size_t>(take_hex_number(request) + debuggee_.session().landmarks.tls_module_id);
    const auto block =
        memory.get<Address>(memory.get<Address>(pointer + sizeof(Address)) + module * 2 * sizeof(Address));
    return block == 0 || block == unallocated ? verdict(false) : fmt::format("{:x}", block + offset);
  }

  RegisterFile registers() {
    return {debuggee_.cursor().registers(selected_), debuggee_.cursor().vector_registers(selected_)};
  }

  std::string change_trap(bool adds, std::string_view request) {
    // gdb takes them out of the child of a fork, which has none.
    if (halt_.kind == Halt::Kind::new_process && selected_process_ == halt_.notice.new_id &&
        selected_process_ != debuggee_.process_id())
      return "OK";
    enum : std::uint64_t { software, hardware, write, read, access };
    const std::uint64_t type = take_hex_number(request);
    const Address address = take_hex_number(request);
    Traps& traps = debuggee_.traps();
    if (type <= hardware) {
      adds ? void(traps.breakpoints.insert(address)) : void(traps.breakpoints.erase(address));
      return "OK";
    }
    const Watchpoint watchpoint{address, take_hex_number(request), type != write, type != read};
    const std::size_t size =
        std::transform_reduce(traps.watchpoints.begin(), traps.watchpoints.end(), std::size_t{0}, std::plus(),
                              std::mem_fn(&Watchpoint::size));
    constexpr WatchedMemory room{};
    if (adds &&
        (traps.watchpoints.size() == room.ranges.size() || watchpoint.size > room.values.size() - size))
      return verdict(false);
    adds ? void(traps.watchpoints.insert(watchpoint)) : void(traps.watchpoints.erase(watchpoint));
    return "OK";
  }

  std::string detach(std::string_view request) {
    const auto process = request.empty() ? debuggee_.process_id()
                                         : static_cast<int>(take_hex_number(request = request.substr(1)));
    if (process != debuggee_.process_id()) {
      debuggee_.leave_child();
    } else if (!debuggee_.follow_child()) {
      debuggee_.detach_later();
      halt_ = {Halt::Kind::exited};
    }
    return "OK";
  }

  std::string obey(const std::string& command) {
    const std::string word = command.substr(0, command.find(' '));
    const std::string argument =
        command.substr(std::min(command.find_first_not_of(' ', word.size()), command.size()));
    if (word == "goto") {
      debuggee_.aim_at(argument);
    } else {
      print(word == "when" ? debuggee_.where()
            : word == "mark"
                ? debuggee_.mark(argument)
                : "The commands are: when; mark [NAME]; goto PLACE, followed by gdb's 'continue'\n");
    }
    return "OK";
  }

  void print(const std::string& text) {
    if (!text.empty()) stream_.send("O" + to_hex(text));
  }

  // The recording decides on signals, so those that gdb passes are left out.
  Debuggee::Resumption plan_of(std::string_view request) {
    Debuggee::Resumption plan;
    for (int count = 0; !request.empty(); ++count) {
      std::string_view action = request.substr(0, request.find(';'));
      request.remove_prefix(std::min(action.size() + 1, request.size()));
      const bool steps = action.starts_with('s') || action.starts_with('S');
      take_hex_number(action = action.substr(action.empty() ? 0 : 1));
      const std::optional<Fiber> named = find(GdbThread::take(action));
      if (steps && !plan.stepping) plan.stepping = named ? named->id : selected_;
      plan.alone = named && count == 0 ? std::optional(named->id) : std::nullopt;
    }
    return plan;
  }

  std::string resume(const Debuggee::Resumption& how) { return report(debuggee_.resume(how)); }

  std::string report(const Halt& halt) {
    halt_ = halt;
    selected_ = halt.thread;
    selected_process_ = debuggee_.process_id();
    print(debuggee_.take_messages());
    return stop_reply();
  }

  std::string stop_reply() {
    using enum Halt::Kind;
    if (halt_.kind == exited)
      return fmt::format("W{:02x};process:{:x}", halt_.number, debuggee_.process_id());
    if (halt_.kind == killed)
      return fmt::format("X{:02x};process:{:x}", to_gdb_signal(halt_.number), debuggee_.process_id());
    const int number = halt_.kind == signal    ? to_gdb_signal(halt_.number)
                       : halt_.kind == arrival ? 0
                                               : SIGTRAP;
    return fmt::format("T{:02x}{}thread:{};", number, reason(), name_of(halt_.thread));
  }

  std::string reason() {
    const Watchpoint& watched = halt_.watchpoint;
    switch (halt_.kind) {
      case Halt::Kind::breakpoint:
        return "swbreak:;";
      case Halt::Kind::watchpoint:
        return fmt::format("{}watch:{:x};",
                           !watched.reads   ? ""
                           : watched.writes ? "a"
                                            : "r",
                           watched.address);
      case Halt::Kind::first_moment:
        return "replaylog:begin;";
      case Halt::Kind::new_process:
        return halt_.notice.kind == Notice::Kind::executes
                   ? fmt::format("exec:{};", to_hex(debuggee_.cursor().view().runtime().program_path()))
                   : fmt::format("fork:p{0:x}.{0:x};", halt_.notice.new_id);
      default:
        return "";
    }
  }

  PacketStream& stream_;
  Debuggee& debuggee_;
  HostFiles files_;
  Halt halt_;
  ThreadId selected_;
  int selected_process_ = 0;
  std::optional<ThreadId> alone_;  // for running backwards
};

}  // namespace

void serve_gdb(PacketStream& stream, Debuggee& debuggee, const Recording& recording, const Halt& first) {
  GdbServer(stream, debuggee, recording, first).run();
}

}  // namespace retread
