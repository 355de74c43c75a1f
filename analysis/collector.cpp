#include "analysis/collector.h"

#include <fmt/core.h>

#include <cstring>
#include <filesystem>

#include "common/messages.h"
#include "supervisor/launch/shared_session.h"

namespace retread::analysis {

Stack frames_of(Symbols& symbols, const std::string& module, std::uint64_t offset) {
  Stack frames;
  for (SourceFrame& frame : symbols.frames_at(module, offset)) {
    if (!frame.source.file.empty() && frame.source.folder.starts_with('/'))
      frame.source.file = (std::filesystem::path(frame.source.folder) / frame.source.file).lexically_normal();
    frames.push_back({frame.function, frame.source, module, offset});
  }
  if (frames.empty()) frames.push_back({{}, {}, module, offset});
  return frames;
}

std::string describe_address(Address address) {
  return address >> 62U == 2 ? fmt::format("byte {} of shared memory", static_cast<std::uint32_t>(address))
                             : fmt::format("{:#x}", address);
}

void Collector::begin(const Orders& orders) {
  unfinished_.clear();
  harvest_ = {};
  joint_.emplace(orders, [this](const Note& note) { add(note, unfinished_[0]); });
}

void Collector::note(const Message& message) {
  if (const std::optional<ModuleNotice> notice = module_notice_in(message)) {
    module_paths_[module_key(notice->build_id)] = notice->path.data();
  }
  if (message.kind == MessageKind::relayed)
    for_each_item<RelayedDeed>(message, [this](const RelayedDeed& deed) { joint_.value().add(deed); });
  if (message.kind != MessageKind::observer) return;
  if (message.text().size() != sizeof(Note)) {
    std::memcpy(&harvest_.memos.emplace_back(), message.bytes.data(), sizeof(Memo));
    return;
  }
  Note note;
  std::memcpy(&note, message.text().data(), sizeof note);
  note.role == Note::Role::place ? joint_.value().add_place(note) : add(note, unfinished_[message.process]);
}

void Collector::add(const Note& note, Report& report) {
  if (note.role == Note::Role::witness || note.role == Note::Role::atomic_instruction) {
    (note.role == Note::Role::witness ? report.operations : harvest_.atomics)
        .push_back(
            {note.thread,
             note.kind,
             note.form,
             object_at(note.home),
             note.stack.front(),
             stack_of(note),
             {},
             std::string(note.thread_name.data(), strnlen(note.thread_name.data(), note.thread_name.size())),
             note.process});
  } else if (report.operations.empty()) {
    return;  // the mailbox has counted what is missing
  } else if (note.role == Note::Role::held_lock) {
    report.operations.back().locks.push_back(
        {object_at(note.home), note.kind == AccessKind::read, stack_of(note)});
  } else {
    report.detector = &detectors.at(note.detector);
    report.title = note.title[0] != '\0' ? std::string_view(note.title.data()) : report.detector->title;
    report.predicted = note.predicted;
    report.process = note.process;
    report.thread = note.thread;
    report.event = note.event;
    report.allocation = stack_of(note);
    harvest_.reports.push_back(std::exchange(report, {}));
  }
}

Stack Collector::stack_of(const Note& note) {
  Stack stack;
  for (const Spot& spot : note.stack) {
    if (spot.module == 0) break;
    Stack& frames = frames_[spot];
    if (frames.empty()) frames = frames_of(symbols_, module_paths_[spot.module], spot.offset);
    stack.insert(stack.end(), frames.begin(), frames.end());
  }
  return stack;
}

Object Collector::object_at(const Home& home) {
  Object object{home.address, {}, {}, describe_address(home.address)};
  if (home.address >= first_descriptor) {
    object.description = fmt::format("file descriptor {}", (home.address - first_descriptor) / cell_bytes);
  } else if (home.address >= first_hidden_state) {
    constexpr auto states = std::to_array<std::string_view>(
        {"the environment", "libc's buffer for times", "the position of strtok",
         "libc's buffer for users and groups", "libc's buffer for hosts and services"});
    object.description = states.at((home.address - first_hidden_state) / cell_bytes - 1);
  } else if (home.kind == Home::Kind::stack) {
    object.description += fmt::format(" in the stack of thread {}", number_of(home.thread));
  } else if (home.kind == Home::Kind::thread_local_storage) {
    if (const std::optional<Variable> variable =
            symbols_.thread_local_at(module_paths_[home.spot.module], home.spot.offset))
      object.description = fmt::format("`{}`", object.variable = variable->name);
    object.description += fmt::format(", a thread-local of thread {}", number_of(home.thread));
  } else if (home.kind == Home::Kind::heap) {
    object.description = fmt::format("byte {} of the block of {} at {:#x}", home.spot.offset,
                                     counted(home.size, "byte"), home.address - home.spot.offset);
  } else if (home.kind == Home::Kind::module) {
    object.spot = home.spot;
    object.module = module_paths_[home.spot.module];
    object.description = Frame{{}, {}, object.module, home.spot.offset}.brief();
    if (const std::optional<Variable> variable = symbols_.variable_at(object.module, home.spot.offset)) {
      object.variable = variable->name;
      object.qualifier = variable->qualifier;
      object.description = fmt::format("`{}`", variable->name);
      if (variable->offset != 0) object.description += fmt::format("+{}", variable->offset);
      const std::string line = variable->declaration.brief();
      if (!line.empty()) object.description += fmt::format(" ({})", line);
    }
  }
  return object;
}

}  // namespace retread::analysis
