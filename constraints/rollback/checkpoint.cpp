#include "constraints/rollback/checkpoint.h"

#include "common/user_error.h"
#include "recorder/recording/checkpoint_files.h"

namespace retread {

RestartCheckpoint::RestartCheckpoint(const Program& program, const SharedSession& session)
    : program_{program.path, program.arguments, session.linked_environment(program.environment)} {
  sigprocmask(SIG_SETMASK, nullptr, &signals_.mask);
}

void RestartCheckpoint::revive(const FrozenProcess& failed, std::atomic<pid_t>& id) const {
  ProcessSettings process;
  process.random_addresses = false;
  process.dies_with_retread = false;
  process.working_folder = failed.inheritance().working_folder;
  process.descriptors = failed.inheritance().descriptors;
  process.descriptor_limit = failed.descriptor_limit();
  id = spawn(program_, process, signals_);
}

void CriuCheckpoint::revive(const FrozenProcess& failed, std::atomic<pid_t>& id) const {
  const std::string images = keeper_.images_of(checkpoint_);
  const Inheritance& inheritance = failed.inheritance();
  id = free_process_id();
  try {
    restore_checkpoint(keeper_.criu(), images, id, session_, inheritance, [&] {
      if (checksum_of_images(images) != checkpoint_.checksum) throw UserError("its images are damaged");
    });
  } catch (const UserError& error) {
    keeper_.condemn(checkpoint_.number, error.what());
    throw;
  }
}

}  // namespace retread
