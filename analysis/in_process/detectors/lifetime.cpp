// Uses of what has died: a freed block, a destroyed lock, or the stack of a thread that has ended. Unlike a
// race, such a use may well be ordered after the death.
#include "analysis/in_process/detector.h"
#include "events/graves.h"

namespace retread::analysis {
namespace {

class Lifetime final : public Detector {
 public:
  explicit Lifetime(Findings findings) : findings_(std::move(findings)) {}

  void access(const ThreadState& thread, const Access& access) override {
    judge(thread, access,
          access.form == Form::free
              ? graves_.freed(thread.id, access.address, access.size, thread.at(access.site))
          : access.form == Form::lock ? graves_.locked(access.address)
                                      : graves_.touched(access.address, access.writes(), access.size));
  }

  void uses_lock(const ThreadState& thread, const Access& use) override {
    judge(thread, use, graves_.locked(use.address));
  }
  void destroyed(const ThreadState& thread, SiteId site, Address lock, bool succeeded) override {
    if (std::ranges::any_of(thread.held,
                            [lock](const ThreadState::Held& held) { return held.hold.lock == lock; }))
      findings_.observed(
          std::array{Witness{thread.id, AccessKind::write, Form::block, thread.at(site), lock}},
          "destruction of a held lock");
    if (succeeded) graves_.destroyed(thread.id, lock, thread.at(site));
  }
  void initialised(Address lock) override { graves_.initialised(lock); }
  void stack_ends(const ThreadState& thread, Address top, std::size_t size) override {
    graves_.ended(thread.id, top, size);
  }
  void forget(Address start, std::size_t size) override { graves_.revive(start, size); }

 private:
  void judge(const ThreadState& thread, const Access& use, const Graves<Place>::Grave& grave) {
    if (grave.misuse == Misuse::none) return;
    const Form form = grave.misuse == Misuse::destroyed_lock ? Form::block : Form::free;
    const std::array witnesses{Witness{grave.thread, AccessKind::write, form, grave.note, use.address},
                               witness_of(thread, use, use.address)};
    findings_.observed(std::span(witnesses).subspan(grave.misuse == Misuse::dead_stack ? 1 : 0),
                       name_of(grave.misuse));
  }

  Findings findings_;
  Graves<Place> graves_;
};

}  // namespace

std::unique_ptr<Detector> make_lifetime(Context context) {
  return std::make_unique<Lifetime>(std::move(context.findings));
}

}  // namespace retread::analysis
