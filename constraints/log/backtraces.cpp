#include "constraints/log/backtraces.h"

#include <elfutils/libdwfl.h>
#include <fmt/core.h>

#include <csignal>
#include <cstring>

namespace retread {
namespace {

constexpr std::size_t most_frames = 32;
constexpr std::size_t most_remembered = 256;  // processes, and stacks
constexpr std::size_t largest_stack = std::size_t{64} << 10U;

// The tables that unwinding needs are in the file itself, and debug files are slow to open.
int find_no_debug_file(Dwfl_Module* /*module*/, void** /*data*/, const char* /*name*/, Dwarf_Addr /*base*/,
                       const char* /*file*/, const char* /*link*/, GElf_Word /*checksum*/, char** /*found*/) {
  return -1;
}

constexpr Dwfl_Callbacks unwind_tables_only{dwfl_build_id_find_elf, find_no_debug_file, nullptr, nullptr};

bool read_stack_word(Dwfl* /*session*/, Dwarf_Addr address, Dwarf_Word* word, void* current) {
  const Backtraces::Stack& stack = **static_cast<const Backtraces::Stack**>(current);
  const Address offset = address - stack.top.frame.sp;
  if (offset >= stack.bytes.size() || stack.bytes.size() - offset < sizeof *word) return false;
  std::memcpy(word, &stack.bytes[offset], sizeof *word);
  return true;
}

bool set_first_registers(Dwfl_Thread* thread, void* current) {
  const StackPiece& top = (*static_cast<const Backtraces::Stack**>(current))->top;
  // By their DWARF numbers: rbp, rsp and the program counter.
  const std::array<std::pair<int, Dwarf_Word>, 3> registers{
      {{6, top.frame.bp}, {7, top.frame.sp}, {16, top.frame.pc}}};
  return std::ranges::all_of(registers, [thread](const auto& one) {
    return dwfl_thread_state_registers(thread, one.first, 1, &one.second);
  });
}

constexpr Dwfl_Thread_Callbacks from_copied_stack{
    [](Dwfl*, void*, void**) -> pid_t { return 0; },
    [](Dwfl*, pid_t, void* current, void** thread) { return (*thread = current) != nullptr; },
    read_stack_word,
    set_first_registers,
    nullptr,
    nullptr};

}  // namespace

class Backtraces::Unwinder {
 public:
  Unwinder(int process, const std::vector<ModuleNotice>& modules) : process_(process) {
    for (const ModuleNotice& notice : modules) {
      Dwfl_Module* module =
          dwfl_report_elf(session_.get(), notice.path.data(), notice.path.data(), -1, notice.base, true);
      const unsigned char* id = nullptr;
      GElf_Addr ignored = 0;
      dwfl_module_getelf(module, &ignored);
      const int size = dwfl_module_build_id(module, &id, &ignored);
      // An upgrade may have put another build at the path.
      if (size == 0 || (size >= notice.build_id.size &&
                        std::memcmp(id, notice.build_id.bytes.data(), notice.build_id.size) == 0)) {
        notices_[module] = notice;
      }
    }
    dwfl_report_end(session_.get(), nullptr, nullptr);
    dwfl_attach_state(session_.get(), nullptr, process, &from_copied_stack, &current_);
  }

  [[nodiscard]] int process() const { return process_; }

  std::vector<LoggedPlace> unwind(const Stack& stack, Symbols& symbols) {
    current_ = &stack;
    std::vector<Dwarf_Addr> counters;
    const auto note_frame = [](Dwfl_Frame* frame, void* list) -> int {
      auto& found = *static_cast<std::vector<Dwarf_Addr>*>(list);
      Dwarf_Addr counter = 0;
      if (!dwfl_frame_pc(frame, &counter, nullptr)) return DWARF_CB_ABORT;
      found.push_back(found.empty() ? counter : counter - 1);
      return found.size() < most_frames ? DWARF_CB_OK : DWARF_CB_ABORT;
    };
    dwfl_getthread_frames(session_.get(), process_, note_frame, &counters);
    std::vector<LoggedPlace> frames;
    for (const Dwarf_Addr counter : counters) {
      // The runtime's own frames have no notice.
      const auto known = notices_.find(dwfl_addrmodule(session_.get(), counter));
      if (known == notices_.end()) continue;
      const auto [described, is_new] = described_.try_emplace(counter);
      if (is_new) describe(known->first, known->second, counter, symbols, described->second);
      frames.insert(frames.end(), described->second.begin(), described->second.end());
    }
    return frames;
  }

 private:
  static void describe(Dwfl_Module* module, const ModuleNotice& notice, Dwarf_Addr counter, Symbols& symbols,
                       std::vector<LoggedPlace>& frames) {
    const std::string path = notice.path.data();
    LoggedPlace place{.site =
                          fmt::format("{}+{:#x}", path.substr(path.rfind('/') + 1), counter - notice.base)};
    // Reading libc's debug information takes longer than many a run.
    if (path.ends_with("/libc.so.6")) {
      if (const char* name = dwfl_module_addrname(module, counter)) place.function = name;
      return frames.push_back(place);
    }
    const std::vector<SourceFrame> inlined = symbols.frames_at(path, counter - notice.base);
    if (inlined.empty()) frames.push_back(place);
    for (const SourceFrame& frame : inlined) {
      place.source = frame.source.brief();
      place.path = frame.source.file;
      place.function = frame.function;
      frames.push_back(place);
    }
  }

  int process_;
  std::unique_ptr<Dwfl, void (*)(Dwfl*)> session_{dwfl_begin(&unwind_tables_only), dwfl_end};
  std::map<Dwfl_Module*, ModuleNotice> notices_;
  std::map<Dwarf_Addr, std::vector<LoggedPlace>> described_;
  const Stack* current_ = nullptr;
};

Backtraces::Backtraces(Symbols& symbols) : symbols_(symbols) {}

Backtraces::~Backtraces() = default;

void Backtraces::note(int process, const ModuleNotice& module) {
  unwinder_.reset();
  if (modules_.size() >= most_remembered) {
    std::erase_if(modules_, [](const auto& entry) { return kill(entry.first, 0) != 0 && errno == ESRCH; });
  }
  // A program comes first after an execve, and a library may take the place of one that was closed.
  std::erase_if(modules_[process],
                [&](const ModuleNotice& old) { return module.is_program || old.base == module.base; });
  modules_[process].push_back(module);
}

void Backtraces::note(int process, const StackPiece& piece) {
  if (stacks_.size() >= most_remembered) stacks_.clear();
  Stack& stack = stacks_[{process, piece.thread}];
  if (piece.offset == 0) stack = {piece, {}};
  if (piece.offset != stack.bytes.size() || piece.size > piece.bytes.size() || piece.offset > largest_stack)
    return;
  stack.bytes.insert(stack.bytes.end(), piece.bytes.begin(), piece.bytes.begin() + piece.size);
}

std::vector<LoggedPlace> Backtraces::take(int process, ThreadId thread) {
  const auto entry = stacks_.extract({process, thread});
  if (entry.empty() || entry.mapped().bytes.empty()) return {};
  const Stack& stack = entry.mapped();
  if (!unwinder_ || unwinder_->process() != process) {
    std::vector<ModuleNotice> modules = modules_[process];
    if (stack.top.founder != process)
      std::ranges::copy(modules_[stack.top.founder], std::back_inserter(modules));
    unwinder_ = std::make_unique<Unwinder>(process, modules);
  }
  return unwinder_->unwind(stack, symbols_);
}

}  // namespace retread
