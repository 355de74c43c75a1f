#include "replayer/in_process/data_checks.h"

#include "replayer/in_process/replay_part.h"
#include "replayer/in_process/script.h"
#include "runtime/runtime.h"

extern "C" {
[[gnu::used, gnu::visibility("hidden")]] constinit std::uint64_t retread_stain = 0;
}

// A page is more than any of the runtime's calls leaves behind. The last three words covered are those in
// which the registers were kept.
asm(R"(
  .pushsection .text
  .globl retread_stain_stack
  .hidden retread_stain_stack
  .type retread_stain_stack, @function
retread_stain_stack:
  push %rax
  push %rcx
  push %rdi
  lea -4096(%rsp), %rdi
  mov retread_stain(%rip), %rax
  mov $512, %ecx
  rep stosq
  pop %rdi
  pop %rcx
  pop %rax
  .rept 3
  push retread_stain(%rip)
  .endr
  lea 24(%rsp), %rsp
  ret
  .size retread_stain_stack, . - retread_stain_stack
  .popsection
)");

namespace retread {
namespace {

void judge_difference(const Thread& thread, std::uint64_t digest, Text how, bool printed) {
  Session& session = *runtime.session;
  const std::array<std::uint64_t, 4> place{runtime.process.link.process, number_of(thread.id),
                                           track_of(thread).events_done, digest};
  const std::uint64_t difference = digest_of(std::array{Span{address_of(place.data()), sizeof place}});
  const DataCheck check = replay_part(session).data_check;
  if (check == DataCheck::list || check == DataCheck::list_again) {
    session.mailbox.post(MessageKind::observer, text_of(bytes_of(difference)),
                         kernel::nanoseconds_per_second);
    return;
  }
  const bool excuses = check == DataCheck::excuse_unsteady;
  if (printed || check == DataCheck::strict ||
      (excuses && std::ranges::binary_search(
                      session.view<std::uint64_t>(replay_part(session).steady_differences), difference)))
    diverge(thread, how, Differs::in_written_data);
  if (replay_part(session).warned_of_data.exchange(true)) return;
  report(
      MessageKind::warning,
      how << (excuses
                  ? "; that is taken for uninitialised memory, since it changes with what retread leaves on "
                    "the stack, and the data of such calls is not compared"
                  : "; written data is not checked further"));
}

}  // namespace

void check_sent_data(const Thread& thread, const Syscall& call, const SyscallInfo& info,
                     const LoggedEvent& recorded, std::span<const Span> data, bool printed) {
  const auto expected = find_item(recorded.payload, ItemKind::digest);
  const std::uint64_t digest = digest_of(data);
  if (!expected || expected->first == digest) return;
  judge_difference(thread, digest,
                   Text() << "the program passed other data to " << info.name << " on descriptor "
                          << call.integer(0) << " than in the recording",
                   printed);
}

void check_inputs(const Thread& thread, const Syscall& call, const SyscallInfo& info,
                  const LoggedEvent& recorded) {
  const auto expected = find_item(recorded.payload, ItemKind::inputs);
  if (!expected) return;
  std::vector<Span> inputs;
  const bool is_result = recorded.kind == EventKind::syscall;
  read_memory(info, call, is_result ? std::optional(recorded.value) : std::nullopt, inputs);
  const std::uint64_t digest = short_digest_of(inputs);
  if (expected->first == digest) return;
  Text how;
  how << "the program passed other data to " << info.name << " than in the recording";
  if (const Address first = call.size(info.read[0].pointer);
      info.read[0].shape == Buffer::Shape::text && !inputs.empty() && inputs[0].address == first) {
    constexpr std::size_t longest_shown = 200;
    how << " (it names '"
        << std::string_view(pointer_to<const char>(first), std::min(inputs[0].size - 1, longest_shown))
        << "')";
  }
  // The replay is about to run that program.
  if (info.handling == Handling::exec) diverge(thread, how);
  judge_difference(thread, digest, how, false);
}

bool prepare_stain() {
  const DataCheck check = replay_part(*runtime.session).data_check;
  retread_stain = check == DataCheck::list ? 0x5a5a'5a5a'5a5a'5a5a : 0xa5a5'a5a5'a5a5'a5a5;
  return check != DataCheck::strict && check != DataCheck::ignore;
}

}  // namespace retread
