#include "replayer/debug/gdb_server.h"

#include <fmt/format.h>
#include <sys/ptrace.h>

#include <fstream>
#include <sstream>

namespace retread {
namespace {

constexpr std::string_view refusal = "E01";
constexpr std::size_t largest_read = 0x4000;

// gdb's numbers differ from Linux's for these. It takes the rest of those that end programs as they are.
constexpr std::array<std::pair<int, int>, 2> gdb_signals{{{SIGBUS, 10}, {SIGSYS, 12}}};

int to_gdb_signal(int signal) {
  const auto* found = std::ranges::find(gdb_signals, signal, &std::pair<int, int>::first);
  return found == gdb_signals.end() ? signal : found->second;
}

int from_gdb_signal(int number) {
  const auto* found = std::ranges::find(gdb_signals, number, &std::pair<int, int>::second);
  return found == gdb_signals.end() ? number : found->first;
}

// The layout that gdb assumes for x86-64 Linux when the target describes none.
class RegisterFile {
 public:
  CpuRegisters general{};
  user_fpregs_struct floating{};

  [[nodiscard]] std::string bytes() {
    std::string all;
    for (const auto& [field, size] : fields())
      all += field == nullptr ? std::string(size, '\0') : std::string(static_cast<char*>(field), size);
    return all;
  }

  void assign(std::string_view all) {
    for (const auto& [field, size] : fields()) {
      if (field != nullptr) all.copy(static_cast<char*>(field), size);
      all.remove_prefix(std::min(size, all.size()));
    }
  }

 private:
  std::vector<std::pair<void*, std::size_t>> fields() {
    CpuRegisters& r = general;
    std::vector<std::pair<void*, std::size_t>> list;
    for (auto* field : {&r.rax, &r.rbx, &r.rcx, &r.rdx, &r.rsi, &r.rdi, &r.rbp, &r.rsp, &r.r8, &r.r9, &r.r10,
                        &r.r11, &r.r12, &r.r13, &r.r14, &r.r15, &r.rip})
      list.emplace_back(field, 8);
    for (auto* field : {&r.eflags, &r.cs, &r.ss, &r.ds, &r.es, &r.fs, &r.gs}) list.emplace_back(field, 4);
    for (std::size_t index = 0; index < 8; ++index) list.emplace_back(&floating.st_space[index * 4], 10);
    // Of the x87's eight words of state, the control and status words are passed on.
    list.insert(list.end(), {{&floating.cwd, 2},
                             {nullptr, 2},
                             {&floating.swd, 2},
                             {nullptr, 26},
                             {floating.xmm_space, sizeof floating.xmm_space},
                             {&floating.mxcsr, 4},
                             {&r.orig_rax, 8},
                             {&r.fs_base, 8},
                             {&r.gs_base, 8}});
    return list;
  }
};

// gdb asks the target for files under /proc, and reads all others itself.
class ProcFiles {
 public:
  std::string answer(std::string_view request) {
    const std::string_view name = request.substr(0, request.find(':'));
    request.remove_prefix(std::min(name.size() + 1, request.size()));
    if (name == "open") {
      const std::string path = from_hex(request.substr(0, request.find(',')));
      if (!path.starts_with("/proc/")) return "F-1,2";
      std::ostringstream contents;
      contents << std::ifstream(path).rdbuf();
      open_[++last_] = contents.str();
      return fmt::format("F{:x}", last_);
    }
    if (name == "pread") {
      const std::string& contents = open_[take_hex_number(request)];
      const std::size_t size = std::min(take_hex_number(request), largest_read / 4);
      const std::string part = contents.substr(std::min(take_hex_number(request), contents.size()), size);
      return fmt::format("F{:x};{}", part.size(), part);
    }
    if (name == "close") open_.erase(take_hex_number(request));
    return name == "close" || name == "setfs" ? "F0" : "";
  }

 private:
  std::map<std::uint64_t, std::string> open_;
  std::uint64_t last_ = 0;
};

class GdbServer {
 public:
  GdbServer(PacketStream& stream, Debuggee& debuggee)
      : stream_(stream),
        debuggee_(debuggee),
        stop_{Debuggee::Stop::Kind::signal, debuggee.process(), SIGTRAP},
        selected_(debuggee.process()) {}

  DebuggingEnd run() {
    while (!end_) {
      const std::optional<std::string> packet = stream_.receive();
      if (!packet || packet->starts_with('k')) return DebuggingEnd::abandoned;
      stream_.send(packet->empty() ? "" : answer(*packet));
      if (*packet == "QStartNoAckMode") stream_.stop_acknowledging();
    }
    return *end_;
  }

 private:
  // An empty answer means that the request is not supported.
  std::string answer(std::string_view packet) {
    std::string_view rest = packet.substr(1);
    switch (packet[0]) {
      case '?':
        return stop_reply();
      case 'H':
        if (const pid_t thread = take_thread(rest = rest.substr(1)); packet[1] == 'g' && thread > 0)
          selected_ = thread;
        return "OK";
      case 'T':
        return verdict(std::ranges::count(debuggee_.threads(), take_thread(rest)) != 0);
      case 'g':
        return to_hex(registers().bytes());
      case 'G':
        return verdict(change_registers(from_hex(rest)));
      case 'm': {
        const Address address = take_hex_number(rest);
        const std::string bytes = debuggee_.read(address, std::min(take_hex_number(rest), largest_read));
        return bytes.empty() ? verdict(false) : to_hex(bytes);
      }
      case 'M': {
        const Address address = take_hex_number(rest);
        take_hex_number(rest);
        return verdict(debuggee_.write(address, from_hex(rest)));
      }
      case 'Z':
      case 'z':
        return change_breakpoint(packet[0] == 'Z', rest);
      case 'D':
        debuggee_.detach();
        end_ = DebuggingEnd::detached;
        return "OK";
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
    if (take("qSupported"))
      return fmt::format(
          "PacketSize={:x};QStartNoAckMode+;qXfer:auxv:read+;swbreak+;multiprocess+;vContSupported+",
          largest_read);
    if (take("QStartNoAckMode") || take("qSymbol:")) return "OK";
    if (take("qAttached")) return "0";
    if (take("qfThreadInfo")) return thread_list();
    if (take("qsThreadInfo")) return "l";
    if (take("qThreadExtraInfo,"))
      return to_hex(
          fmt::format("recorded thread {}", number_of(debuggee_.recorded_thread(take_thread(packet)))));
    if (take("qGetTLSAddr:")) return thread_local_address(packet);
    if (take("qXfer:auxv:read::")) {
      const std::string values = proc_file(selected_, "auxv");
      return "l" + values.substr(std::min(take_hex_number(packet), values.size()));
    }
    if (take("vFile:")) return files_.answer(packet);
    if (take("vCont?")) return "vCont;c;C;s;S";
    if (take("vCont;")) return resume(packet);
    if (take("vKill")) {
      end_ = DebuggingEnd::abandoned;
      return "OK";
    }
    return packet == "qC" ? "QC" + thread_name(stop_.thread) : "";
  }

  static std::string verdict(bool succeeded) { return std::string(succeeded ? "OK" : refusal); }

  // Zero for any or all.
  static pid_t take_thread(std::string_view& text) {
    if (text.starts_with('p')) take_hex_number(text = text.substr(1));
    return text.starts_with('-') ? 0 : static_cast<pid_t>(take_hex_number(text));
  }

  [[nodiscard]] std::string thread_name(pid_t thread) const {
    return fmt::format("p{:x}.{:x}", debuggee_.process(), thread);
  }

  [[nodiscard]] std::string thread_list() const {
    std::string list;
    for (const pid_t thread : debuggee_.threads()) list += (list.empty() ? "m" : ",") + thread_name(thread);
    return list.empty() ? "l" : list;
  }

  [[nodiscard]] std::string thread_local_address(std::string_view request) const {
    const pid_t thread = take_thread(request);
    const std::uint64_t offset = take_hex_number(request);
    const Address block = debuggee_.thread_local_block(thread, take_hex_number(request));
    return block == 0 ? verdict(false) : fmt::format("{:x}", block + offset);
  }

  RegisterFile registers() {
    RegisterFile file{debuggee_.registers(selected_)};
    ptrace(PTRACE_GETFPREGS, selected_, nullptr, &file.floating);
    return file;
  }

  bool change_registers(std::string_view bytes) {
    RegisterFile file = registers();
    file.assign(bytes);
    return debuggee_.change_registers(selected_, file.general) &&
           ptrace(PTRACE_SETFPREGS, selected_, nullptr, &file.floating) == 0;
  }

  std::string change_breakpoint(bool add, std::string_view request) {
    // The other types are watchpoints.
    if (take_hex_number(request) > 1) return {};
    const Address address = take_hex_number(request);
    if (!add) debuggee_.remove_breakpoint(address);
    return verdict(!add || debuggee_.add_breakpoint(address));
  }

  std::string resume(std::string_view request) {
    // The first that names a thread, or none, applies.
    std::vector<std::pair<pid_t, Debuggee::Action>> actions;
    while (!request.empty()) {
      std::string_view action = request.substr(0, request.find(';'));
      request.remove_prefix(std::min(action.size() + 1, request.size()));
      const bool step = action.starts_with('s') || action.starts_with('S');
      const auto signal = static_cast<int>(take_hex_number(action = action.substr(action.empty() ? 0 : 1)));
      actions.emplace_back(take_thread(action), Debuggee::Action{step, from_gdb_signal(signal)});
    }
    const auto plan = [&actions](pid_t thread) -> std::optional<Debuggee::Action> {
      for (const auto& [named, action] : actions) {
        if (named == 0 || named == thread) return action;
      }
      return std::nullopt;
    };
    stop_ = debuggee_.resume(plan, [this] { return stream_.has_input(); });
    selected_ = stop_.thread;
    if (stop_.thread == 0) end_ = DebuggingEnd::process_ended;
    return stop_reply();
  }

  [[nodiscard]] std::string stop_reply() const {
    using enum Debuggee::Stop::Kind;
    if (stop_.kind == exited) return fmt::format("W{:02x};process:{:x}", stop_.number, debuggee_.process());
    const int number = to_gdb_signal(stop_.number);
    if (stop_.kind == killed) return fmt::format("X{:02x};process:{:x}", number, debuggee_.process());
    return fmt::format("T{:02x}thread:{};{}", number, thread_name(stop_.thread),
                       stop_.kind == breakpoint ? "swbreak:;" : "");
  }

  PacketStream& stream_;
  Debuggee& debuggee_;
  Debuggee::Stop stop_;
  pid_t selected_;
  ProcFiles files_;
  std::optional<DebuggingEnd> end_;
};

}  // namespace

DebuggingEnd serve_gdb(PacketStream& stream, Debuggee& debuggee) { return GdbServer(stream, debuggee).run(); }

}  // namespace retread
